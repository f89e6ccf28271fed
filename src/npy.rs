//! Writes NumPy arrays from iterators.

use std::io::{Result, Write};

use npyz::{AutoSerialize, WriteOptions, WriterBuilder};

pub(crate) fn begin<T: AutoSerialize, W: Write>(
    to: W,
    shape: &[usize],
) -> Result<npyz::NpyWriter<T, W>> {
    let shape: Vec<u64> = shape.iter().map(|&len| len as u64).collect();
    WriteOptions::new()
        .default_dtype()
        .shape(&shape)
        .writer(to)
        .begin_nd()
}
