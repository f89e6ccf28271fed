//! Checks a stored basis against a problem, and reads it.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use zip::ZipArchive;

use super::{FORMAT, MEDIUM, ballast_values, design_of, fingerprint, medium_fingerprint};
use crate::deflation::span::{PatchFactors, Span};
use crate::deflation::{Fidelity, Modes};
use crate::dense;
use crate::device::Factors;
use crate::error::{Error, Result};
use crate::grid::{Design, Grid};
use crate::operator::Operator;
use crate::problem::Precision;
use crate::wave::Space;

/// Fingerprints are sums, not hashes, so that they survive another machine's last digits.
const SAME: f64 = 1e-10;

struct Stored {
    archive: ZipArchive<BufReader<File>>,
    bytes: u64,
    has_read_f32: bool,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("it is truncated, damaged or not a basis ({cause})"))
}

impl Stored {
    fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| Error::Input(error.to_string()))?;
        let mut stored = Self {
            bytes: file.metadata().map_err(damaged)?.len(),
            archive: ZipArchive::new(BufReader::new(file)).map_err(damaged)?,
            has_read_f32: false,
        };
        match stored.array("format", Some(1))?[0] {
            1.0 | FORMAT => Ok(stored),
            format => Err(Error::Input(format!(
                "it has format {format}, and this release reads up to format {FORMAT}"
            ))),
        }
    }

    fn has_ballast(&self) -> bool {
        self.archive.index_for_name("ballast.npy").is_some()
    }

    /// Hands an array to `sink` in pieces of `piece` values; `len` is the size it must have.
    fn stream(
        &mut self,
        name: &str,
        len: Option<usize>,
        piece: usize,
        mut sink: impl FnMut(&[f64]),
    ) -> Result<()> {
        let failed = |cause: &dyn std::fmt::Display| damaged(format!("{name}: {cause}"));
        let mut reader = BufReader::with_capacity(
            1 << 16,
            self.archive
                .by_name(&format!("{name}.npy"))
                .map_err(|error| failed(&error))?,
        );
        // Version 1 headers are short, so a damaged length cannot ask for much memory.
        if !io::BufRead::fill_buf(&mut reader)
            .map_err(|error| failed(&error))?
            .starts_with(b"\x93NUMPY\x01")
        {
            return Err(failed(&"not a NumPy array"));
        }
        let header = npyz::NpyHeader::from_reader(&mut reader).map_err(|error| failed(&error))?;
        let (size, decode): (usize, fn(&[u8]) -> f64) =
            match header.dtype().descr().trim_matches('\'') {
                "<f4" => (4, |bytes| bytemuck::pod_read_unaligned::<f32>(bytes).into()),
                "<f8" => (8, bytemuck::pod_read_unaligned),
                "<i8" => (8, |bytes| bytemuck::pod_read_unaligned::<i64>(bytes) as f64),
                other => return Err(failed(&format!("unexpected type {other}"))),
            };
        self.has_read_f32 |= size == 4;
        let is_fortran = header.order() == npyz::Order::Fortran && header.shape().len() > 1;
        if is_fortran || len.map_or(header.len() > self.bytes, |len| header.len() != len as u64) {
            return Err(failed(&"wrong shape"));
        }
        let mut left = header.len() as usize;
        while left > 0 {
            let mut bytes = vec![0; left.min(piece) * size];
            reader
                .read_exact(&mut bytes)
                .map_err(|error| failed(&error))?;
            let values: Vec<f64> = bytes.chunks(size).map(decode).collect();
            if !values.iter().all(|value| value.is_finite()) {
                return Err(failed(&"a value is not finite"));
            }
            sink(&values);
            left -= values.len();
        }
        // Only the end of the entry checks the CRC.
        match reader.read(&mut [0]).map_err(|error| failed(&error))? {
            0 => Ok(()),
            _ => Err(failed(&"longer than its header says")),
        }
    }

    fn array(&mut self, name: &str, len: Option<usize>) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        self.stream(name, len, 1 << 16, |piece| values.extend_from_slice(piece))?;
        Ok(values)
    }

    fn square(&mut self, name: &str, size: usize) -> Result<dense::Matrix> {
        Ok(
            dense::from_columns(size, size, &self.array(name, Some(size * size))?)
                .transpose()
                .to_owned(),
        )
    }

    fn dense_span(&mut self, space: &Space, count: usize) -> Result<Span> {
        let block = space.block(count)?;
        for (index, &(panel, _)) in space.operator.stencil.panels.iter().enumerate() {
            let (nodes, mut mode) = (panel.shape.iter().product(), 0);
            self.stream(
                &format!("modes_{index}"),
                Some(count * nodes),
                nodes,
                |values| {
                    let node = |i: usize| {
                        values
                            .get(i / panel.pitch * panel.shape[2] + i % panel.pitch)
                            .filter(|_| i % panel.pitch < panel.shape[2])
                    };
                    space.device.write(
                        block.column(mode).entries(panel.offset, panel.size()),
                        &|i| node(i).copied().unwrap_or(0.0),
                    );
                    mode += 1;
                },
            )?;
        }
        Ok(Span::Dense(block))
    }

    fn factored_span(&mut self, space: &Space, count: usize) -> Result<Span> {
        let patches =
            space
                .operator
                .stencil
                .panels
                .iter()
                .enumerate()
                .map(|(index, (panel, _))| {
                    let [rows, middle, last] = panel.shape;
                    let ranks: Vec<usize> = self
                        .array(&format!("ranks_{index}"), Some(count))?
                        .into_iter()
                        .map(|rank| (rank as usize).min(rows))
                        .collect();
                    let terms: usize = ranks.iter().sum();
                    let left = self.array(&format!("left_{index}"), Some(terms * rows))?;
                    let right =
                        self.array(&format!("right_{index}"), Some(terms * middle * last))?;
                    let right = right
                        .chunks(last)
                        .flat_map(|row| {
                            row.iter()
                                .copied()
                                .chain(std::iter::repeat(0.0))
                                .take(panel.pitch)
                        })
                        .collect();
                    PatchFactors::new(
                        &*space.device,
                        Factors {
                            offset: panel.offset,
                            rows,
                            row_len: panel.strides()[0],
                            left,
                            right,
                        },
                        ranks,
                    )
                });
        Ok(Span::Factored {
            patches: patches.collect::<Result<_>>()?,
            mix: self.square("mix", count)?,
        })
    }
}

/// A basis that has been checked against a problem, and whose vectors are not yet read.
pub(crate) struct StoredBasis {
    stored: Stored,
    label: String,
    eigenfrequencies: Vec<f64>,
    is_borrowed: bool,
}

fn labelled(label: &str, error: Error) -> Error {
    match error {
        Error::Input(cause) => Error::Input(format!("cannot use the basis {label}: {cause}")),
        other => other,
    }
}

impl StoredBasis {
    /// The grid that it was made on; None if release 1 made it.
    pub fn design(path: &Path) -> Result<Option<Design>> {
        let read = || {
            let mut stored = Stored::open(path)?;
            if stored.archive.index_for_name("design.npy").is_none() {
                return Ok(None);
            }
            let allows_ballast = stored.has_ballast();
            let design = stored
                .array("design", Some(6))?
                .try_into()
                .ok()
                .map(design_of);
            Ok(design.map(|design| Design {
                allows_ballast,
                ..design
            }))
        };
        read().map_err(|error| labelled(&path.display().to_string(), error))
    }

    /// Modes of an operator among the `kin` at the stored ω pass too, as borrowed ones.
    pub fn open<K: Iterator<Item = Operator>>(
        path: &Path,
        grid: &Grid,
        operator: &Operator,
        kin: impl Fn(f64) -> K,
    ) -> Result<Self> {
        let label = path.display().to_string();
        let open = || {
            let mut stored = Stored::open(path)?;
            let mut is_borrowed = false;
            for (name, meaning, ours) in fingerprint(grid, operator) {
                let theirs = stored.array(name, None)?;
                let matches = |ours: &[f64]| {
                    theirs.len() == ours.len()
                        && theirs
                            .iter()
                            .zip(ours)
                            .all(|(a, b)| (a - b).abs() <= SAME * b.abs())
                };
                if matches(&ours) {
                    continue;
                }
                is_borrowed = name == MEDIUM
                    && kin(stored.array("omega", Some(1))?[0])
                        .any(|other| matches(&medium_fingerprint(&other)));
                if !is_borrowed {
                    let detail = if matches!(name, "nodes" | "order") {
                        format!(" ({name} {theirs:?}, not {ours:?})").replace(".0", "")
                    } else {
                        String::new()
                    };
                    return Err(Error::Input(format!(
                        "it was computed for a different {meaning}{detail}"
                    )));
                }
            }
            let ballast = stored
                .has_ballast()
                .then(|| stored.array("ballast", Some(2)))
                .transpose()?;
            is_borrowed |= ballast != ballast_values(operator).map(Vec::from);
            let eigenfrequencies = stored.array("eigenfrequencies", None)?;
            if !(1..=operator.unknowns).contains(&eigenfrequencies.len()) {
                return Err(damaged("it has an impossible number of modes"));
            }
            Ok(Self {
                stored,
                label: label.clone(),
                eigenfrequencies,
                is_borrowed,
            })
        };
        open().map_err(|error| labelled(&label, error))
    }

    pub fn count(&self) -> usize {
        self.eigenfrequencies.len()
    }

    pub fn load(self, space: &Space) -> Result<Modes> {
        let Self {
            mut stored,
            label,
            eigenfrequencies,
            is_borrowed,
        } = self;
        let count = eigenfrequencies.len();
        let load = || {
            let (rayleigh, covered) = (
                stored.square("rayleigh", count)?,
                stored.array("covered", Some(2))?,
            );
            let is_compressed = stored.archive.index_for_name("mix.npy").is_some();
            Ok(Modes {
                estimates: None,
                span: if is_compressed {
                    stored.factored_span(space, count)?
                } else {
                    stored.dense_span(space, count)?
                },
                neighbours: stored.array("neighbours", None)?,
                covered: [covered[0], covered[1]],
                error: match is_borrowed {
                    true => Fidelity::Borrowed.error(),
                    false => stored.array("error", Some(1))?[0],
                },
                precision: match stored.has_read_f32 {
                    true => Precision::Mixed,
                    false => space.device.precision(),
                },
                rayleigh,
                eigenfrequencies,
            })
        };
        load().map_err(|error| labelled(&label, error))
    }
}
