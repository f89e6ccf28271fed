//! The `{ file, format, shape, dtype, scale, transpose }` table that names a file of samples.

use std::path::Path;

use ndarray::ArrayD;

use super::entry::Entry;
use super::read::dtype::Dtype;
use super::read::{MAX_DATA_BYTES, MAX_VALUES, npy, raw, segy};
use super::table::Table;
use crate::error::{Result, refuse};

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Segy,
    Raw,
}

const FORMATS: [(&str, Format); 3] = [
    ("npy", Format::Npy),
    ("segy", Format::Segy),
    ("raw", Format::Raw),
];

pub(super) struct SampleFile {
    /// The path, and for raw data how they were read, which explains nonsense values.
    pub name: String,
    pub real: ArrayD<f64>,
    pub imag: Option<ArrayD<f64>>,
}

pub(super) fn load(table: &Table) -> Result<SampleFile> {
    table.allow(&["file", "format", "shape", "dtype", "scale", "transpose"])?;
    let file = table.require("file")?;
    let format = table.optional("format", |format| format.choice(&FORMATS))?;
    let format = format.or(format_by_extension(file.text()?));
    let dtype = table.optional("dtype", parse_dtype)?;
    let shape: Option<Vec<usize>> = table.optional("shape", |shape| {
        shape
            .items()?
            .iter()
            .map(|axis| axis.count(1..=MAX_VALUES))
            .collect()
    })?;
    let scale = table.optional("scale", Entry::number)?.unwrap_or(1.0);
    let transpose = table.optional("transpose", Entry::flag)?.unwrap_or(false);

    let mut name = file.path()?.display().to_string();
    file.file(MAX_DATA_BYTES, |bytes| {
        let by_content = if bytes.starts_with(npy::MAGIC) {
            Format::Npy
        } else {
            Format::Raw
        };
        let format = format.unwrap_or(by_content);
        if dtype.is_some() && format != Format::Raw {
            let key = &table.key;
            table.inputs.warn(format!(
                "{key}.dtype is ignored: {name} states its own type"
            ));
        }
        let (real, imag) = match (format, &shape) {
            (Format::Npy, _) => npy::read(bytes)?,
            (Format::Segy, _) => (segy::read(bytes)?, None),
            (Format::Raw, Some(shape)) => {
                let dtype = dtype.unwrap_or(Dtype::FLOAT32);
                name = format!("{name}, read as {dtype},");
                (raw::read(bytes, shape, dtype)?, None)
            }
            (Format::Raw, None) => refuse!("raw binary samples need a `shape`, such as [nx, ny]"),
        };
        let arrange = |mut values: ArrayD<f64>| {
            if let Some(shape) = &shape {
                values = split_first_axis(values, shape)?;
            }
            values *= scale;
            Ok(if transpose {
                values.reversed_axes()
            } else {
                values
            })
        };
        Ok(SampleFile {
            name,
            real: arrange(real)?,
            imag: imag.map(arrange).transpose()?,
        })
    })
}

/// Whether a would-be formula is the name of a data file.
pub(super) fn looks_like_a_file(text: &str) -> bool {
    let is_raw = [".bin", ".raw", ".dat", ".f32", ".f64"]
        .iter()
        .any(|end| text.ends_with(end));
    is_raw || format_by_extension(text).is_some()
}

fn format_by_extension(path: &str) -> Option<Format> {
    match Path::new(path).extension()?.to_ascii_lowercase().to_str()? {
        "npy" | "npz" => Some(Format::Npy),
        "sgy" | "segy" => Some(Format::Segy),
        _ => None,
    }
}

fn parse_dtype(entry: &Entry) -> Result<Dtype> {
    Dtype::parse(entry.text()?)
        .ok_or_else(|| entry.expected("a NumPy type such as \"float32\", \"int16\" or \">f4\""))
}

/// Gives `values` the stated shape, which may only split their first axis, as SEG-Y's traces
/// split into lines. Any other reshaping would scramble them.
fn split_first_axis(values: ArrayD<f64>, shape: &[usize]) -> Result<ArrayD<f64>> {
    let own = values.shape();
    if own == shape {
        return Ok(values);
    }
    let keeps_rows = own.get(1..).is_some_and(|inner| shape.ends_with(inner));
    match values.to_shape(shape) {
        Ok(split) if keeps_rows => Ok(split.into_owned()),
        _ if own.iter().rev().eq(shape) => refuse!(
            "the file has shape {own:?}, not {shape:?}; to swap its axes, drop `shape` and set `transpose = true`"
        ),
        _ => refuse!("the file has shape {own:?}, not the stated {shape:?}"),
    }
}
