//! The library's one error type.

use std::path::Path;

/// Why a call failed. The message names the key, file or place at fault.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem is malformed or past a stated limit.
    #[error("{0}")]
    Input(String),
    /// The patches of an overset grid leave a gap or overlap too little: bad input, with a picture.
    #[error("{}", .0.message)]
    Overlap(Box<GridFault>),
    /// The device is missing, lost or out of memory.
    #[error("{0}")]
    Device(String),
    /// A file could not be written.
    #[error("{0}")]
    Io(String),
    /// The search for modes failed. A solve that fails is returned, and marked in its report.
    #[error("{0}")]
    NotConverged(String),
    /// The caller's cancel flag was raised.
    #[error("interrupted")]
    Interrupted,
}

/// Where an overset grid fails, with what a picture of it needs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GridFault {
    /// The cause, the patch and the first position.
    pub message: String,
    /// Every point at fault; the first is the one that the message names.
    pub positions: Vec<[f64; 2]>,
    /// Each patch's name and grid lines, as polylines, in rising priority.
    pub patches: Vec<(String, Vec<Vec<[f64; 2]>>)>,
}

/// A result with this library's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn writing(path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::Io(format!("cannot write {}: {cause}", path.display()))
    }
}

/// Returns early with an [`Error::Input`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;
