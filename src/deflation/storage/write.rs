//! Writes a basis.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use zip::ZipWriter;

use super::{FORMAT, entries, fingerprint};
use crate::deflation::Modes;
use crate::deflation::span::{PatchFactors, Span};
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::problem::Precision;
use crate::wave::Space;
use crate::{dense, npy};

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
        match modes.precision {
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
