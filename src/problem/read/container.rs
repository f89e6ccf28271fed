//! What compressed files, and files of several named arrays, have in common.

use std::io::Read;

use super::MAX_DATA_BYTES;
use crate::error::{Result, refuse};
use crate::problem::keys::wording::{closest, excerpt, list};

const MOST_NAMES_SHOWN: usize = 12;

/// The index in `names` of the array that `variable` names, or else of the only one.
pub(super) fn choose(names: &[String], variable: Option<&str>) -> Result<usize> {
    let shown: Vec<_> = names.iter().map(|name| excerpt(name)).collect();
    let shown: Vec<_> = shown.iter().map(String::as_str).collect();
    let choices = list(&shown[..shown.len().min(MOST_NAMES_SHOWN)]);
    let variable = match (variable, names.len()) {
        (_, 0) => refuse!("the file holds no plain array of numbers"),
        (None, 1) => return Ok(0),
        (None, count) => {
            refuse!("the file holds {count} arrays; name one with `variable`, such as {choices}")
        }
        (Some(variable), _) => variable,
    };
    if let Some(index) = names.iter().position(|name| name == variable) {
        return Ok(index);
    }
    let missing = format!("no plain array of numbers is named `{}`", excerpt(variable));
    match closest(variable, &shown) {
        Some(near) => refuse!("{missing}; did you mean `{near}`?"),
        None => refuse!("{missing}; expected {choices}"),
    }
}

/// All that a decompressor gives, which may be far more than its file holds.
pub(super) fn unpack(decoder: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match decoder.take(MAX_DATA_BYTES + 1).read_to_end(&mut bytes) {
        Ok(length) if length as u64 <= MAX_DATA_BYTES => Ok(bytes),
        Ok(_) => refuse!(
            "unpacked, the data are past the limit of {} MiB",
            MAX_DATA_BYTES >> 20
        ),
        Err(cause) if cause.kind() == std::io::ErrorKind::OutOfMemory => {
            refuse!("unpacked, the data do not fit in memory")
        }
        Err(cause) => refuse!("the compressed data are truncated or damaged: {cause}"),
    }
}

pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x1f\x8b\x08")
}

pub fn gunzip(bytes: &[u8]) -> Result<Vec<u8>> {
    unpack(flate2::read::MultiGzDecoder::new(bytes))
}
