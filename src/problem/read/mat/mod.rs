//! MATLAB's and Octave's files, and HDF5. An array keeps the shape that its own program shows.

mod hdf5;
mod octave;
mod old_layout;
mod v5;

use super::Samples;
use crate::error::{Result, refuse};

const HEADER: usize = 128;
const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
/// Structs or groups within each other, and arrays in a file.
const MOST_DEPTH: usize = 8;
const MOST_ARRAYS: usize = 10_000;

/// The version, and whether the file is big-endian.
fn version(bytes: &[u8]) -> Option<(u8, bool)> {
    match *bytes.get(HEADER - 4..HEADER)? {
        [0, version @ (1 | 2), b'I', b'M'] => Some((version, false)),
        [version @ (1 | 2), 0, b'M', b'I'] => Some((version, true)),
        _ => None,
    }
}

pub fn is_mat(bytes: &[u8]) -> bool {
    version(bytes).is_some() || bytes.starts_with(HDF5_MAGIC) || octave::is_octave(bytes)
}

pub fn read(bytes: &[u8], variable: Option<&str>) -> Result<Samples> {
    let parts = match version(bytes) {
        _ if bytes.starts_with(HDF5_MAGIC) => hdf5::read(bytes, variable, hdf5::Writer::Other),
        _ if octave::is_octave(bytes) => octave::read(bytes, variable),
        Some((1, big_endian)) => v5::read(&bytes[HEADER..], big_endian, variable),
        Some(_) => hdf5::read(bytes, variable, hdf5::Writer::Matlab),
        None => refuse!(
            "this is neither HDF5 nor a MAT file of version 5 to 7.3; write it with `save -v7`"
        ),
    };
    parts.map(Samples::from)
}
