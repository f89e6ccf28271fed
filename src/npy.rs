//! Writes NumPy arrays from iterators, alone or in an archive.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use npyz::{AutoSerialize, TypeWrite};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::atomic::write_file;
use crate::error::Result;

/// The start of a .npy file in C order. Stopped runs hold values at offsets that follow from its
/// length, so that must not change.
pub fn header(dtype: &str, shape: &[usize]) -> Vec<u8> {
    let shape: String = shape.iter().map(|len| format!("{len}, ")).collect();
    let text = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape}), }}");
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    let length = (width as u16 + 1).to_le_bytes();
    let text = format!("{text:width$}\n");
    [b"\x93NUMPY\x01\x00", &length[..], text.as_bytes()].concat()
}

/// An array whose header is written, and whose values follow.
pub struct Array<T: AutoSerialize, W> {
    to: W,
    encoder: T::TypeWriter,
    len: usize,
    written: usize,
}

pub fn begin<T: AutoSerialize, W: Write>(mut to: W, shape: &[usize]) -> io::Result<Array<T, W>> {
    let dtype = T::default_dtype();
    to.write_all(&header(dtype.descr().trim_matches('\''), shape))?;
    Ok(Array {
        to,
        encoder: T::writer(&dtype).map_err(io::Error::other)?,
        len: shape.iter().product(),
        written: 0,
    })
}

impl<T: AutoSerialize, W: Write> Array<T, W> {
    pub fn extend(&mut self, values: impl IntoIterator<Item = T>) -> io::Result<()> {
        values.into_iter().try_for_each(|value| {
            self.written += 1;
            self.encoder.write_one(&mut self.to, &value)
        })
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.written != self.len {
            let message = format!("an array of {} values was given {}", self.len, self.written);
            return Err(io::Error::other(message));
        }
        self.to.flush()
    }
}

/// An .npz file that is being written.
pub struct Archive<'a>(ZipWriter<&'a mut BufWriter<File>>);

/// Writes an .npz file, whole or not at all.
pub fn write_archive(path: &Path, fill: impl FnOnce(&mut Archive) -> io::Result<()>) -> Result<()> {
    write_file(path, |to| {
        let mut archive = Archive(ZipWriter::new(to));
        fill(&mut archive)?;
        archive.0.finish()?;
        Ok(())
    })
}

impl Archive<'_> {
    /// Takes the bytes of the array `name`, header included, and must then be flushed.
    pub fn entry(&mut self, name: &str) -> io::Result<BufWriter<&mut dyn Write>> {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .large_file(true);
        self.0.start_file(format!("{name}.npy"), options)?;
        Ok(BufWriter::with_capacity(1 << 16, &mut self.0))
    }

    pub fn put<T: AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = T>,
    ) -> io::Result<()> {
        let mut array = begin(self.entry(name)?, shape)?;
        array.extend(values)?;
        array.finish()
    }

    pub fn list(&mut self, name: &str, values: &[f64]) -> io::Result<()> {
        self.put(name, &[values.len()], values.iter().copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_reader_finds_the_shape_and_values() {
        let mut bytes = Vec::new();
        let mut array = begin(&mut bytes, &[2, 3]).unwrap();
        array.extend(-2..4_i64).unwrap();
        array.finish().unwrap();
        let file = npyz::NpyFile::new(&bytes[..]).unwrap();
        assert_eq!(file.shape(), [2, 3]);
        assert_eq!(file.into_vec::<i64>().unwrap(), [-2, -1, 0, 1, 2, 3]);
    }

    #[test]
    fn an_array_with_too_few_values_is_an_error() {
        let mut array = begin(io::sink(), &[2]).unwrap();
        array.extend([1.0]).unwrap();
        assert!(array.finish().is_err());
    }
}
