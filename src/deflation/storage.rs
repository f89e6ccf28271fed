//! `basis.npz`. docs/basis.md describes the format.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

use zip::{ZipArchive, ZipWriter};

use super::Modes;
use super::span::{PatchFactors, Span};
use crate::dense;
use crate::device::cpu::HostOperator;
use crate::device::{Factors, noise};
use crate::error::{Error, Result};
use crate::grid::{Grid, Nodes};
use crate::npy;
use crate::operator::Panel;
use crate::problem::Precision;
use crate::wave::Space;

const FORMAT: f64 = 1.0;
/// Fingerprints are sums, not hashes, so that they survive another machine's last digits.
const SAME: f64 = 1e-10;

/// The vector entries of a panel's nodes, in C order.
fn entries(panel: Panel) -> impl Iterator<Item = usize> {
    (0..panel.shape[0] * panel.shape[1])
        .flat_map(move |row| (0..panel.shape[2]).map(move |x| panel.offset + row * panel.pitch + x))
}

/// Each part of the fingerprint: its array's name, what it stands for, and its values.
fn fingerprint(grid: &Grid, space: &Space) -> [(&'static str, &'static str, Vec<f64>); 5] {
    let mix = |values: &mut dyn Iterator<Item = f64>| {
        values
            .enumerate()
            .map(|(i, value)| (2.0 + noise(3, i)) * value)
            .sum::<f64>()
    };
    let shapes = grid
        .patches
        .iter()
        .flat_map(|patch| patch.shape[..grid.dim].iter().map(|&nodes| nodes as f64));
    let sides = grid.patches.iter().flat_map(|patch| {
        patch.sides[..grid.dim]
            .iter()
            .flatten()
            .map(|&side| f64::from(side as u8))
    });
    let extents = grid.patches.iter().map(|patch| match &patch.nodes {
        Nodes::Tensor(axes) => mix(&mut axes.iter().flatten().map(|x| x.abs())),
        Nodes::Curved(points) => mix(&mut points.iter().flatten().map(|x| x.abs())),
    });
    let operator = &space.operator;
    let nodes = || {
        operator
            .stencil
            .panels
            .iter()
            .flat_map(|&(panel, _)| entries(panel))
    };
    let (mut probe, mut image) = (vec![0.0; space.len()], vec![0.0; space.len()]);
    nodes()
        .enumerate()
        .filter(|&(_, i)| operator.mass[i] > 0.0)
        .for_each(|(node, i)| probe[i] = noise(4, node));
    HostOperator::new(&operator.stencil).apply(&probe, &mut image, [0.0, 0.0, -1.0]);
    [
        ("nodes", "grid size", shapes.collect()),
        ("order", "grid order", vec![grid.order as f64]),
        ("sides", "set of boundary conditions", sides.collect()),
        ("grid_fingerprint", "domain", extents.collect()),
        (
            "medium_fingerprint",
            "medium",
            vec![
                mix(&mut nodes().map(|i| operator.mass[i])),
                operator.inner(&probe, &image),
            ],
        ),
    ]
}

struct Archive<'a>(ZipWriter<BufWriter<&'a File>>);

impl Archive<'_> {
    fn finish(self) -> io::Result<()> {
        self.0.finish()?.flush()
    }

    fn begin<T: npyz::AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
    ) -> io::Result<npyz::NpyWriter<T, BufWriter<&mut dyn Write>>> {
        let options = zip::write::SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored)
            .large_file(true);
        self.0.start_file(format!("{name}.npy"), options)?;
        npy::begin(
            BufWriter::with_capacity(1 << 16, &mut self.0 as &mut dyn Write),
            shape,
        )
    }

    fn put<T: npyz::AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = T>,
    ) -> io::Result<()> {
        let mut array = self.begin(name, shape)?;
        array.extend(values)?;
        array.finish()
    }

    fn list(&mut self, name: &str, values: &[f64]) -> io::Result<()> {
        self.put(name, &[values.len()], values.iter().copied())
    }

    fn modes<T: npyz::AutoSerialize>(
        &mut self,
        modes: &Modes,
        grid: &Grid,
        space: &Space,
        round: fn(f64) -> T,
    ) -> io::Result<()> {
        for (index, (patch, &(panel, _))) in grid
            .patches
            .iter()
            .zip(&space.operator.stencil.panels)
            .enumerate()
        {
            let shape = &patch.shape[..grid.dim];
            self.put(
                &format!("root_mass_{index}"),
                shape,
                entries(panel).map(|i| space.operator.mass[i].sqrt()),
            )?;
            match &modes.span {
                Span::Dense(block) => {
                    let mut array = self.begin(
                        &format!("modes_{index}"),
                        &[&[modes.count()], shape].concat(),
                    )?;
                    for mode in 0..modes.count() {
                        let values = space
                            .device
                            .download(block.column(mode).entries(panel.offset, panel.size()))
                            .map_err(io::Error::other)?;
                        array.extend(entries(panel).map(|i| round(values[i - panel.offset])))?;
                    }
                    array.finish()?;
                }
                Span::Factored { patches, .. } => {
                    let PatchFactors { factors, ranks, .. } = &patches[index];
                    let unpadded = factors
                        .right
                        .chunks(panel.pitch)
                        .flat_map(|row| &row[..panel.shape[2]]);
                    self.put(
                        &format!("ranks_{index}"),
                        &[ranks.len()],
                        ranks.iter().map(|&rank| rank as i64),
                    )?;
                    self.put(
                        &format!("left_{index}"),
                        &[factors.terms(), shape[0]],
                        factors.left.iter().map(|&value| round(value)),
                    )?;
                    self.put(
                        &format!("right_{index}"),
                        &[&[factors.terms()], &shape[1..]].concat(),
                        unpadded.map(|&value| round(value)),
                    )?;
                }
            }
        }
        Ok(())
    }
}

/// Writes to a temporary file and renames it, so that `path` is whole or untouched.
pub(crate) fn save(
    path: &Path,
    modes: &Modes,
    omega: f64,
    grid: &Grid,
    space: &Space,
) -> Result<()> {
    let write = || -> io::Result<()> {
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let file = tempfile::Builder::new()
            .prefix(".basis-")
            .suffix(".part")
            .make_in(folder, |path| File::create_new(path))?;
        let mut archive = Archive(ZipWriter::new(BufWriter::new(file.as_file())));
        archive.put("format", &[], [FORMAT as i64])?;
        archive.put("omega", &[], [omega])?;
        archive.put("error", &[], [modes.error])?;
        fingerprint(grid, space)
            .iter()
            .try_for_each(|(name, _, values)| archive.list(name, values))?;
        archive.list("eigenfrequencies", &modes.eigenfrequencies)?;
        archive.list("neighbours", &modes.neighbours)?;
        archive.list("covered", &modes.covered)?;
        let mix = if let Span::Factored { mix, .. } = &modes.span {
            Some(("mix", mix))
        } else {
            None
        };
        for (name, matrix) in mix.into_iter().chain([("rayleigh", &modes.rayleigh)]) {
            archive.put(
                name,
                &[modes.count(); 2],
                dense::to_columns(&matrix.transpose().to_owned()),
            )?;
        }
        match space.device.precision() {
            Precision::Mixed => archive.modes(modes, grid, space, |value| value as f32)?,
            Precision::F64 => archive.modes(modes, grid, space, |value| value)?,
        }
        archive.finish()?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|error| error.error)
    };
    write().map_err(|error| {
        error
            .downcast::<Error>()
            .unwrap_or_else(|error| Error::writing(path, error))
    })
}

struct Stored {
    archive: ZipArchive<BufReader<File>>,
    bytes: u64,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("it is truncated, damaged or not a basis ({cause})"))
}

impl Stored {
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
        // Reading to the end checks the CRC.
        reader
            .read(&mut [0])
            .map(drop)
            .map_err(|error| failed(&error))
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
}

fn labelled(label: &str, error: Error) -> Error {
    match error {
        Error::Input(cause) => Error::Input(format!("cannot use the basis {label}: {cause}")),
        other => other,
    }
}

impl StoredBasis {
    pub fn open(path: &Path, grid: &Grid, space: &Space) -> Result<Self> {
        let label = path.display().to_string();
        let open = || {
            let file = File::open(path).map_err(|error| Error::Input(error.to_string()))?;
            let bytes = file.metadata().map_err(damaged)?.len();
            let mut stored = Stored {
                archive: ZipArchive::new(BufReader::new(file)).map_err(damaged)?,
                bytes,
            };
            let format = stored.array("format", Some(1))?[0];
            if format != FORMAT {
                return Err(Error::Input(format!(
                    "it has format {format}, and this release reads format {FORMAT}"
                )));
            }
            for (name, meaning, ours) in fingerprint(grid, space) {
                let theirs = stored.array(name, None)?;
                if theirs.len() != ours.len()
                    || theirs
                        .iter()
                        .zip(&ours)
                        .any(|(a, b)| (a - b).abs() > SAME * b.abs())
                {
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
            let eigenfrequencies = stored.array("eigenfrequencies", None)?;
            if !(1..=space.operator.unknowns).contains(&eigenfrequencies.len()) {
                return Err(damaged("it has an impossible number of modes"));
            }
            Ok(Self {
                stored,
                label: label.clone(),
                eigenfrequencies,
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
        } = self;
        let count = eigenfrequencies.len();
        let load = || {
            let (rayleigh, covered) = (
                stored.square("rayleigh", count)?,
                stored.array("covered", Some(2))?,
            );
            let is_compressed = stored.archive.index_for_name("mix.npy").is_some();
            Ok(Modes {
                span: if is_compressed {
                    stored.factored_span(space, count)?
                } else {
                    stored.dense_span(space, count)?
                },
                neighbours: stored.array("neighbours", None)?,
                covered: [covered[0], covered[1]],
                error: stored.array("error", Some(1))?[0],
                rayleigh,
                eigenfrequencies,
            })
        };
        load().map_err(|error| labelled(&label, error))
    }
}
