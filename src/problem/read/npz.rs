//! NumPy's .npz archives.

use std::io::Cursor;

use zip::ZipArchive;

use super::container::{choose, unpack};
use super::{Samples, npy};
use crate::error::{Error, Result};

pub const MAGIC: &[u8] = b"PK\x03\x04";

pub fn read(bytes: &[u8], variable: Option<&str>) -> Result<Samples> {
    let damaged = |cause| Error::Input(format!("this is not a whole .npz archive: {cause}"));
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let names: Vec<String> = archive
        .file_names()
        .filter_map(|name| Some(name.ok()?.strip_suffix(".npy")?.to_owned()))
        .collect();
    if names.is_empty() {
        return Err(Error::Input(
            "this archive holds no .npy array; save a workbook's sheet as CSV".into(),
        ));
    }
    let name = format!("{}.npy", names[choose(&names, variable)?]);
    let member = unpack(archive.by_name(&name).map_err(damaged)?)?;
    npy::read(&member).map(Samples::from)
}
