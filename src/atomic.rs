//! Writes a file so that it is whole or untouched.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::error::{Error, Result};

/// Writes a file that takes its name only once it is whole and on the disk.
///
/// An [`Error`] that `fill` wraps in its own is returned as it was.
pub fn write_file(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<()> {
    let write = || -> io::Result<()> {
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        // Opened by hand, as only its owner could read an ordinary temporary file.
        let (file, partial) = tempfile::Builder::new()
            .prefix(".wh-gpu-")
            .suffix(".partial")
            .make_in(folder, |path| File::create_new(path))?
            .into_parts();
        let mut to = BufWriter::with_capacity(1 << 18, file);
        fill(&mut to)?;
        to.flush()?;
        to.get_ref().sync_data()?;
        drop(to);
        Ok(partial.persist(path)?)
    };
    write().map_err(|cause| {
        cause
            .downcast::<Error>()
            .unwrap_or_else(|cause| Error::writing(path, cause))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kept");
        write_file(&path, |to| to.write_all(b"earlier")).unwrap();
        let failed = write_file(&path, |to| {
            to.write_all(b"later")?;
            Err(io::Error::other(Error::Interrupted))
        });
        assert!(matches!(failed, Err(Error::Interrupted)));
        assert_eq!(std::fs::read(&path).unwrap(), b"earlier");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
