//! An output folder: locked while a command runs, with a record of which files are ours.
//!
//! Files are written to a staging folder and move into place together at the end. Only recorded
//! files are ever replaced or removed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wh_gpu::{Error, Result};

use super::disk::{cannot, locked, read_json, removed, renew_folder, write_json};

pub const REPORT: &str = "report.json";
const PRIVATE: &str = ".wh-gpu";
const MANIFEST: &str = "files.json";
const FORMAT: u32 = 1;

/// What wrote a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Author {
    Run,
    Eigs,
    Export,
    Gradient,
    Study,
    /// The picture of a grid that could not be built.
    Fault,
    /// The picture of the walls.
    Check,
}

impl Author {
    fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Eigs => "eigs",
            Self::Export => "export",
            Self::Gradient => "gradient",
            Self::Study => "study",
            Self::Fault => "fault",
            Self::Check => "check",
        }
    }

    fn supersedes(self, earlier: Self) -> bool {
        self == earlier
            || matches!(earlier, Self::Fault | Self::Check)
            || (self, earlier) == (Self::Run, Self::Eigs)
    }

    /// Where its files wait, in the output folder `out`.
    pub fn staging(self, out: &Path) -> PathBuf {
        out.join(PRIVATE).join(self.name())
    }
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    files: BTreeMap<String, Author>,
}

pub struct Folder {
    path: PathBuf,
    author: Author,
    inputs: Vec<PathBuf>,
    manifest: Manifest,
    _lock: File,
}

impl Folder {
    /// Creates and locks the folder. `inputs` are never replaced or removed.
    pub fn open(path: &Path, author: Author, inputs: &[PathBuf]) -> Result<Self> {
        let private = path.join(PRIVATE);
        fs::create_dir_all(&private).map_err(cannot("create the output folder", path))?;
        let lock = File::create(private.join("lock")).map_err(cannot("write in", path))?;
        locked(lock.try_lock().map_err(io::Error::from)).map_err(|cause| match cause.kind() {
            ErrorKind::WouldBlock => Error::Io(format!(
                "{} is in use by another run: wait for it, or choose another --out",
                path.display()
            )),
            _ => cannot("lock", path)(cause),
        })?;
        let mut manifest = read_json(&private.join(MANIFEST))?.unwrap_or(Manifest {
            format: FORMAT,
            files: BTreeMap::new(),
        });
        if manifest.format != FORMAT {
            return Err(Error::Input(format!(
                "{} was written by a newer wh-gpu: choose another --out",
                path.display()
            )));
        }
        manifest.files.retain(|name, _| {
            Path::new(name).file_name() == Some(name.as_ref()) && path.join(name).is_file()
        });
        Ok(Self {
            path: path.into(),
            author,
            inputs: inputs.iter().flat_map(fs::canonicalize).collect(),
            manifest,
            _lock: lock,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path to write a file to, for [`Self::publish`].
    pub fn staged(&self, name: &str) -> PathBuf {
        self.author.staging(&self.path).join(name)
    }

    /// Whether an earlier command of this kind left the file.
    pub fn holds(&self, name: &str) -> bool {
        self.manifest.files.get(name) == Some(&self.author)
    }

    /// One more file that is never replaced or removed.
    pub fn add_input(&mut self, path: &Path) {
        self.inputs.extend(fs::canonicalize(path));
    }

    pub fn is_input(&self, name: &str) -> bool {
        fs::canonicalize(self.path.join(name)).is_ok_and(|path| self.inputs.contains(&path))
    }

    /// Refuses if writing any of these files would destroy something.
    pub fn check_room(&self, names: &[String]) -> Result<()> {
        for name in names {
            let path = self.path.join(name);
            let cause = match self.manifest.files.get(name) {
                _ if path.symlink_metadata().is_err() => continue,
                _ if self.is_input(name) => "is an input of this problem".into(),
                Some(&earlier) if self.author.supersedes(earlier) => continue,
                Some(earlier) => format!("is a result of `wh-gpu {}`", earlier.name()),
                None => "was not written there by wh-gpu".into(),
            };
            return Err(Error::Input(format!(
                "{} would be overwritten, but {cause}: move it, or choose another --out",
                path.display()
            )));
        }
        Ok(())
    }

    /// Empties the staging folder, to write these files afresh.
    pub fn begin(&self, names: &[String]) -> Result<()> {
        self.check_room(names)?;
        renew_folder(&self.author.staging(&self.path))
    }

    /// Removes the files that this command's will supersede.
    pub fn remove_earlier(&mut self) -> Result<()> {
        let is_stale = |(name, earlier): &(&String, &Author)| {
            // Studies name their files apart, so several can share a folder.
            self.author.supersedes(**earlier) && !self.is_input(name) && **earlier != Author::Study
        };
        let files = self.manifest.files.iter().filter(is_stale);
        let mut stale: Vec<String> = files.map(|(name, _)| name.clone()).collect();
        // The report vouches for the rest, so it is the first to go and the last to come.
        stale.sort_by_key(|name| name != REPORT);
        for name in stale {
            let path = self.path.join(&name);
            removed(&path, fs::remove_file(&path))?;
            self.manifest.files.remove(&name);
        }
        self.save_manifest()
    }

    /// Moves those of these files that were staged into place, in order, and ends the staging.
    pub fn publish(&mut self, names: &[String]) -> Result<()> {
        let is_staged = |name: &&String| self.staged(name).is_file();
        let names: Vec<String> = names.iter().filter(is_staged).cloned().collect();
        self.check_room(&names)?;
        let owned = names.iter().map(|name| (name.clone(), self.author));
        self.manifest.files.extend(owned);
        self.save_manifest()?;
        for name in names {
            let path = self.path.join(&name);
            fs::rename(self.staged(&name), &path).map_err(cannot("write", &path))?;
        }
        let staging = self.author.staging(&self.path);
        removed(&staging, fs::remove_dir_all(&staging))
    }

    /// Stages files with `write`, and only if that succeeds puts them in place of earlier ones.
    pub fn replace<T>(
        &mut self,
        names: &[String],
        write: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        self.begin(names)?;
        let value = write(self).inspect_err(|_| {
            let _ = fs::remove_dir_all(self.author.staging(&self.path));
        })?;
        self.remove_earlier()?;
        self.publish(names)?;
        Ok(value)
    }

    fn save_manifest(&self) -> Result<()> {
        write_json(&self.path.join(PRIVATE).join(MANIFEST), &self.manifest)
    }
}
