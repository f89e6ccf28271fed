//! File operations whose errors name the file.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use wh_gpu::atomic::write_file;
use wh_gpu::{Error, Result};

/// Turns a failure to `verb` the file at `path` into an error that names both.
pub fn cannot<E: Display>(verb: &str, path: &Path) -> impl Fn(E) -> Error {
    move |cause| Error::Io(format!("cannot {verb} {}: {cause}", path.display()))
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_file(path, |to| {
        serde_json::to_writer_pretty(&mut *to, value)?;
        writeln!(to)
    })
}

/// None where there is no such file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    match std::fs::read(path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map_err(cannot("read", path)),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(cannot("read", path)(cause)),
    }
}

/// Passes the result of removing `path`, unless it failed for another cause than absence.
pub(super) fn removed(path: &Path, result: io::Result<()>) -> Result<()> {
    match result {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cannot("remove", path)(cause)),
        _ => Ok(()),
    }
}

pub(super) fn renew_folder(path: &Path) -> Result<()> {
    removed(path, std::fs::remove_dir_all(path))?;
    std::fs::create_dir_all(path).map_err(cannot("create", path))
}

/// Takes a file's lock through `attempt`. Some cluster file systems have no locks, which is no error.
pub(super) fn locked(attempt: io::Result<()>) -> io::Result<()> {
    /// Linux's ENOLCK, from NFS, and ENOTSUPP, from Cray's DVS.
    const NO_LOCKS: [Option<i32>; 2] = [Some(37), Some(524)];
    attempt.or_else(|cause| match cause.kind() {
        io::ErrorKind::Unsupported => Ok(()),
        _ if cfg!(target_os = "linux") && NO_LOCKS.contains(&cause.raw_os_error()) => Ok(()),
        _ => Err(cause),
    })
}
