//! What the last `bench` on each device found, kept in the user's cache folder for `check`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use wh_gpu::{DeviceReport, Pace, Result};

use crate::output::{read_json, write_json};

fn path() -> PathBuf {
    let folder = dirs::cache_dir().unwrap_or_else(std::env::temp_dir);
    folder.join("wh-gpu").join("pace-1.json")
}

fn key(device: &DeviceReport) -> String {
    let threads = rayon::current_num_threads();
    format!("{}, {}, {threads} threads", device.name, device.backend)
}

/// A missing or damaged file holds none.
fn all() -> BTreeMap<String, Pace> {
    read_json(&path()).ok().flatten().unwrap_or_default()
}

pub fn of(device: &DeviceReport) -> Option<Pace> {
    all().remove(&key(device))
}

pub fn keep(device: &DeviceReport, pace: Pace) -> Result<()> {
    let (path, mut paces) = (path(), all());
    paces.insert(key(device), pace);
    // If this fails, so does the write, which names the cause.
    path.parent().map(std::fs::create_dir_all);
    write_json(&path, &paces)
}
