//! MATLAB's .mat files. An array keeps the shape that MATLAB shows.

mod old_layout;
mod v5;
mod v73;

use super::Samples;
use crate::error::{Result, refuse};

const HEADER: usize = 128;

/// The version, and whether the file is big-endian.
fn version(bytes: &[u8]) -> Option<(u8, bool)> {
    match *bytes.get(HEADER - 4..HEADER)? {
        [0, version @ (1 | 2), b'I', b'M'] => Some((version, false)),
        [version @ (1 | 2), 0, b'M', b'I'] => Some((version, true)),
        _ => None,
    }
}

pub fn is_mat(bytes: &[u8]) -> bool {
    version(bytes).is_some()
}

pub fn read(bytes: &[u8], variable: Option<&str>) -> Result<Samples> {
    let parts = match version(bytes) {
        Some((1, big_endian)) => v5::read(&bytes[HEADER..], big_endian, variable),
        Some(_) => v73::read(bytes, variable),
        None => refuse!("this is not a MAT file of version 5 to 7.3; write it with `save -v7`"),
    };
    parts.map(Samples::from)
}
