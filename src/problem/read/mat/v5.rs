//! The Level 5 MAT-file format, which `save -v6`, `save -v7` and SciPy write.

use std::borrow::Cow;
use std::io::Read;

use flate2::read::ZlibDecoder;
use npyz::Order;

use super::{MOST_ARRAYS, MOST_DEPTH};
use crate::error::{Error, Result};
use crate::problem::read::container::{choose, unpack};
use crate::problem::read::dtype::{Dtype, Kind};
use crate::problem::read::{Parts, raw};

const TAG: usize = 8;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
/// From double to uint64. The others are cells, structs, objects, text and sparse matrices.
const NUMERIC_CLASSES: std::ops::RangeInclusive<usize> = 6..=15;
const STRUCT_CLASS: usize = 2;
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
    class: usize,
    name: String,
    shape: Vec<usize>,
    is_complex: bool,
}

impl Heading {
    fn is_one_struct(&self) -> bool {
        self.class == STRUCT_CLASS && self.shape.iter().all(|&len| len == 1)
    }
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

    fn heading(&mut self) -> Option<Heading> {
        let flags = self.take()?.1;
        let flags = self.words(flags).next()?;
        let shape = self.take()?.1;
        let name = self.take()?.1;
        Some(Heading {
            class: flags & 0xff,
            name: String::from_utf8_lossy(name).into_owned(),
            shape: self.words(shape).collect(),
            is_complex: flags & COMPLEX_FLAG != 0,
        })
    }

    /// Adds the arrays of numbers that these elements are or hold, by names such as `medium.density`.
    fn list(
        mut self,
        name: String,
        depth: usize,
        found: &mut Vec<(String, &'a [u8])>,
    ) -> Option<()> {
        let (whole, heading) = (self.rest, self.heading()?);
        if NUMERIC_CLASSES.contains(&heading.class) && !heading.shape.contains(&0) {
            found.push((name, whole));
        } else if heading.is_one_struct() && depth < MOST_DEPTH {
            let length = self.take()?.1;
            let length = self.words(length).next().filter(|&it| it > 0)?;
            for field in self
                .take()?
                .1
                .chunks(length)
                .take(MOST_ARRAYS.saturating_sub(found.len()))
            {
                let (field, rest) = (String::from_utf8_lossy(field), self.take()?.1);
                self.within(rest).list(
                    format!("{name}.{}", field.trim_end_matches('\0')),
                    depth + 1,
                    found,
                );
            }
        }
        Some(())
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

fn unpacked_if(is_compressed: bool, data: &[u8]) -> Result<Cow<'_, [u8]>> {
    if !is_compressed {
        return Ok(Cow::Borrowed(data));
    }
    let mut unpacked = unpack(ZlibDecoder::new(data))?;
    unpacked.drain(..TAG.min(unpacked.len()));
    Ok(Cow::Owned(unpacked))
}

/// `bytes` follow the file's header.
pub(super) fn read(bytes: &[u8], big_endian: bool, variable: Option<&str>) -> Result<Parts> {
    let mut file = Elements {
        rest: bytes,
        big_endian,
    };
    // Each variable's name, whether it is still compressed, and its elements.
    let mut variables = Vec::new();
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
        let is_wanted =
            |it: &Heading| variable.is_none_or(|name| name.split('.').next() == Some(&it.name));
        match file
            .within(start)
            .heading()
            .filter(|it| !it.name.is_empty())
        {
            Some(it) if NUMERIC_CLASSES.contains(&it.class) => {
                variables.push((it.name, code == COMPRESSED, Cow::Borrowed(data)))
            }
            Some(it) if it.is_one_struct() && is_wanted(&it) => {
                variables.push((it.name, false, unpacked_if(code == COMPRESSED, data)?))
            }
            _ => {}
        }
    }
    let (mut arrays, mut are_compressed) = (Vec::new(), Vec::new());
    for (name, is_compressed, data) in &variables {
        match is_compressed {
            true => arrays.push((name.clone(), &data[..])),
            false => drop(file.within(data).list(name.clone(), 0, &mut arrays)),
        }
        are_compressed.resize(arrays.len(), *is_compressed);
    }
    let chosen = choose(
        &Vec::from_iter(arrays.iter().map(|it| it.0.clone())),
        variable,
    )?;
    let data = unpacked_if(are_compressed[chosen], arrays[chosen].1)?;
    let mut array = file.within(&data);
    let heading = array.heading().ok_or_else(damaged)?;
    let real = array.values(&heading.shape)?;
    let imag = heading.is_complex.then(|| array.values(&heading.shape));
    Ok((real, imag.transpose()?))
}
