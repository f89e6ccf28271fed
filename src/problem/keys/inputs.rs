//! What a problem draws on besides its TOML: data files and the caller's arrays.

use std::cell::RefCell;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayD;
use toml::Value;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result, refuse};

/// The only key of the table that stands in for an array. No one types it by accident.
const ARRAY_MARK: &str = "\0array";

#[derive(Default)]
pub(crate) struct Inputs {
    /// The problem file's folder.
    pub folder: PathBuf,
    /// The keys that were overridden.
    pub overridden: Vec<String>,
    pub arrays: Vec<Arc<ArrayD<f64>>>,
    /// One for each file read, in order.
    pub file_hashes: RefCell<Vec<u64>>,
    /// Every path that the problem names.
    pub paths: RefCell<Vec<PathBuf>>,
    pub warnings: RefCell<Vec<String>>,
    /// The first NIfTI volume that was read.
    pub scan: RefCell<Option<crate::problem::Scan>>,
}

impl Inputs {
    /// Keeps `values`, and returns the TOML value that stands in for them.
    pub fn add_array(&mut self, values: Arc<ArrayD<f64>>) -> Value {
        let index = Value::Integer(self.arrays.len() as i64);
        self.arrays.push(values);
        Value::Table([(ARRAY_MARK.to_owned(), index)].into_iter().collect())
    }

    /// The array that `value` stands in for.
    pub fn array(&self, value: &Value) -> Option<&Arc<ArrayD<f64>>> {
        let index = value.get(ARRAY_MARK)?.as_integer()?;
        self.arrays.get(usize::try_from(index).ok()?)
    }

    /// A path in an override was typed in a shell, so it may be in the working directory too.
    pub fn resolve(&self, key: &str, path: &str) -> PathBuf {
        let covers = |overridden: &String| {
            let rest = key.strip_prefix(overridden.as_str());
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let beside_file = self.folder.join(path);
        if !self.overridden.iter().any(covers) {
            return beside_file;
        }
        match (beside_file.canonicalize(), Path::new(path).canonicalize()) {
            (Err(_), _) => return path.into(),
            (Ok(used), Ok(other)) if used != other => self.warn(format!(
                "{key}: using {}, not the {path} in the working directory",
                used.display()
            )),
            _ => {}
        }
        beside_file
    }

    /// Reads a data file, which then counts toward the fingerprint.
    pub fn read(&self, path: &Path, limit: u64) -> Result<Vec<u8>> {
        let bytes = read_file(path, limit)?;
        self.file_hashes.borrow_mut().push(xxh3_64(&bytes));
        Ok(bytes)
    }

    pub fn warn(&self, warning: String) {
        let mut warnings = self.warnings.borrow_mut();
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
}

/// The whole file, unless it has more than `limit` bytes. Errors leave naming it to the caller.
pub(crate) fn read_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let unreadable = |cause| Error::Input(format!("cannot read the file: {cause}"));
    let file = File::open(path).map_err(unreadable)?;
    let stated = file.metadata().map_err(unreadable)?.len();
    let mut bytes = Vec::new();
    if stated <= limit {
        if bytes.try_reserve_exact(stated as usize).is_err() {
            refuse!("the file's {stated} bytes do not fit in memory");
        }
        // A pipe states no length.
        file.take(limit + 1)
            .read_to_end(&mut bytes)
            .map_err(unreadable)?;
    }
    if stated.max(bytes.len() as u64) > limit {
        refuse!("the file is larger than the limit of {} MiB", limit >> 20);
    }
    Ok(bytes)
}
