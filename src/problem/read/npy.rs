//! NumPy's .npy arrays.

use npyz::{DType, NpyHeader, TypeChar};

use super::dtype::Dtype;
use super::{Parts, raw};
use crate::error::{Error, Result, refuse};
use crate::problem::keys::wording::excerpt;

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;

pub fn read(bytes: &[u8]) -> Result<Parts> {
    screen_header(bytes)?;
    let mut data = bytes;
    let header = NpyHeader::from_reader(&mut data).map_err(|cause| {
        Error::Input(format!(
            "the .npy header is damaged: {}",
            excerpt(&cause.to_string())
        ))
    })?;
    let name = header.dtype().descr();
    let Some((dtype, parts)) = number_type(&header.dtype()) else {
        refuse!("dtype {name} is not a number of up to 64 bits; save the array as float64");
    };
    let axis = |&n: &u64| usize::try_from(n).unwrap_or(usize::MAX);
    let shape: Vec<usize> = header.shape().iter().map(axis).collect();
    raw::parts(data, &shape, dtype, parts, header.order())
}

/// The type of one part of a value, and the number of parts.
fn number_type(dtype: &DType) -> Option<(Dtype, usize)> {
    let DType::Plain(plain) = dtype else {
        return None;
    };
    if plain.type_char() == TypeChar::Complex {
        let part = format!("{}f{}", plain.endianness().to_str(), plain.size_field() / 2);
        Some((Dtype::parse(&part)?, 2))
    } else {
        Some((Dtype::parse(&plain.to_string())?, 1))
    }
}

/// The header parser trusts its input: it allocates the stated length, backtracks exponentially
/// in nested brackets, and multiplies the shape unchecked.
fn screen_header(bytes: &[u8]) -> Result<()> {
    let (length, rest) = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
        Some([2 | 3, _, a, b, c, d, rest @ ..]) => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
        Some(_) => refuse!("the .npy header is truncated or of an unknown version"),
        None => refuse!("this is not a .npy file; write it with numpy.save"),
    };
    let Some(header) = rest.get(..length as usize) else {
        refuse!("the file is truncated within its .npy header");
    };
    let brackets = header.iter().filter(|byte| b"([{".contains(byte)).count();
    if header.len() > MAX_HEADER_BYTES || brackets > 3 {
        refuse!("the .npy header does not describe a plain array of numbers");
    }
    if header.iter().filter(|byte| byte.is_ascii_digit()).count() > 19 {
        refuse!(
            "the shape in the .npy header is past the limit of {} values",
            super::MAX_VALUES
        );
    }
    Ok(())
}
