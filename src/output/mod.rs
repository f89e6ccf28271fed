//! The files that commands write: arrays, tables, reports and pictures.

pub mod arrays;
pub mod folder;
pub mod pictures;
pub mod plot;
pub mod store;
pub mod tables;
pub mod vtk;

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use wh_gpu::{Error, Result};

/// Turns a failure to `verb` the file at `path` into an error that names both.
pub fn cannot<E: Display>(verb: &str, path: &Path) -> impl Fn(E) -> Error {
    move |cause| Error::Io(format!("cannot {verb} {}: {cause}", path.display()))
}

/// Writes a file that takes its name only once it is whole and on the disk.
pub fn write_file(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<()> {
    let partial = path.with_added_extension("partial");
    let written = File::create(&partial).and_then(|file| {
        let mut to = BufWriter::with_capacity(1 << 18, file);
        fill(&mut to)?;
        to.flush()?;
        to.get_ref().sync_data()?;
        drop(to);
        std::fs::rename(&partial, path)
    });
    written.map_err(|cause| {
        let _ = std::fs::remove_file(&partial);
        cause
            .downcast::<Error>()
            .unwrap_or_else(cannot("write", path))
    })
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
fn removed(path: &Path, result: io::Result<()>) -> Result<()> {
    match result {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cannot("remove", path)(cause)),
        _ => Ok(()),
    }
}

fn renew_folder(path: &Path) -> Result<()> {
    removed(path, std::fs::remove_dir_all(path))?;
    std::fs::create_dir_all(path).map_err(cannot("create", path))
}

/// Takes a file's lock through `attempt`. Some cluster file systems have no locks, which is no error.
fn locked(attempt: io::Result<()>) -> io::Result<()> {
    attempt.or_else(|cause| match cause.kind() {
        io::ErrorKind::Unsupported => Ok(()),
        _ => Err(cause),
    })
}

pub fn is_overset(meshes: &[wh_gpu::Mesh]) -> bool {
    meshes.iter().any(|mesh| mesh.mask.is_some())
}
