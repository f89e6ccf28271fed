//! The Level 5 MAT-file format, which `save -v6`, `save -v7` and SciPy write.

use std::io::Read;

use flate2::read::ZlibDecoder;
use npyz::Order;

use crate::error::{Error, Result};
use crate::problem::read::container::{choose, unpack};
use crate::problem::read::dtype::{Dtype, Kind};
use crate::problem::read::{Parts, raw};

const TAG: usize = 8;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
/// From double to uint64. The others are cells, structs, objects, text and sparse matrices.
const NUMERIC_CLASSES: std::ops::RangeInclusive<usize> = 6..=15;
const COMPLEX_FLAG: usize = 0x800;
/// An array's flags, shape and name lie within this many bytes.
const HEADING_BYTES: u64 = 1024;

fn damaged() -> Error {
    Error::Input("the MAT file is truncated or damaged".into())
}

/// Tagged elements, one after another.
struct Elements<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

/// What comes before an array's values.
struct Heading {
    name: String,
    shape: Vec<usize>,
    is_complex: bool,
}

impl<'a> Elements<'a> {
    fn within<'b>(&self, rest: &'b [u8]) -> Elements<'b> {
        Elements {
            rest,
            big_endian: self.big_endian,
        }
    }

    fn words(&self, bytes: &[u8]) -> impl Iterator<Item = usize> {
        let word = Dtype::new(Kind::Unsigned, 4, self.big_endian);
        word.values(bytes).map(|value| value as usize)
    }

    /// The next element's type and data.
    fn take(&mut self) -> Option<(usize, &'a [u8])> {
        let (tag, rest) = self.rest.split_at_checked(TAG)?;
        let words: Vec<_> = self.words(tag).collect();
        // Up to four bytes of data may lie in the tag itself.
        if let length @ 1.. = words[0] >> 16 {
            self.rest = rest;
            return Some((words[0] & 0xffff, tag.get(4..4 + length)?));
        }
        let data = rest.get(..words[1])?;
        let padded = match words[0] {
            COMPRESSED => data.len(),
            _ => data.len().next_multiple_of(TAG),
        };
        self.rest = rest.get(padded..).unwrap_or_default();
        Some((words[0], data))
    }

    /// None unless these are the elements of a named array of numbers.
    fn heading(&mut self) -> Option<Heading> {
        let flags = self.take()?.1;
        let flags = self.words(flags).next()?;
        let shape = self.take()?.1;
        let name = self.take()?.1;
        (NUMERIC_CLASSES.contains(&(flags & 0xff)) && !name.is_empty()).then(|| Heading {
            name: String::from_utf8_lossy(name).into_owned(),
            shape: self.words(shape).collect(),
            is_complex: flags & COMPLEX_FLAG != 0,
        })
    }

    /// MATLAB stores values in the smallest type that holds them, whatever the array's class.
    fn values(&mut self, shape: &[usize]) -> Result<ndarray::ArrayD<f64>> {
        let (code, data) = self.take().ok_or_else(damaged)?;
        let (kind, size) = match code {
            1 => (Kind::Signed, 1),
            2 => (Kind::Unsigned, 1),
            3 => (Kind::Signed, 2),
            4 => (Kind::Unsigned, 2),
            5 => (Kind::Signed, 4),
            6 => (Kind::Unsigned, 4),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => return Err(damaged()),
        };
        let dtype = Dtype::new(kind, size, self.big_endian);
        Ok(raw::parts(data, shape, dtype, 1, Order::Fortran)?.0)
    }
}

/// `bytes` follow the file's header.
pub(super) fn read(bytes: &[u8], big_endian: bool, variable: Option<&str>) -> Result<Parts> {
    let mut file = Elements {
        rest: bytes,
        big_endian,
    };
    let mut names = Vec::new();
    let mut arrays = Vec::new();
    while !file.rest.is_empty() {
        let (code, data) = file.take().ok_or_else(damaged)?;
        let mut unpacked = Vec::new();
        let start = match code {
            MATRIX => data,
            COMPRESSED => {
                let mut decoder = ZlibDecoder::new(data).take(HEADING_BYTES);
                decoder.read_to_end(&mut unpacked).map_err(|_| damaged())?;
                unpacked.get(TAG..).ok_or_else(damaged)?
            }
            _ => continue,
        };
        if let Some(heading) = file.within(start).heading() {
            names.push(heading.name);
            arrays.push((code, data));
        }
    }
    let unpacked;
    let mut array = file.within(match arrays[choose(&names, variable)?] {
        (COMPRESSED, data) => {
            unpacked = unpack(ZlibDecoder::new(data))?;
            &unpacked[TAG..]
        }
        (_, data) => data,
    });
    let heading = array.heading().ok_or_else(damaged)?;
    let real = array.values(&heading.shape)?;
    let imag = heading.is_complex.then(|| array.values(&heading.shape));
    Ok((real, imag.transpose()?))
}
