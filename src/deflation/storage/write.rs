//! Writes a basis.

use std::io;
use std::path::Path;

use super::{FORMAT, ballast_values, design_values, entries, fingerprint};
use crate::deflation::Modes;
use crate::deflation::span::{PatchFactors, Span};
use crate::dense;
use crate::error::Result;
use crate::grid::{Design, Grid};
use crate::npy::{self, Archive};
use crate::problem::Precision;
use crate::wave::Space;

fn put_modes<T: npyz::AutoSerialize>(
    archive: &mut Archive,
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
        archive.put(
            &format!("root_mass_{index}"),
            shape,
            entries(panel).map(|i| space.operator.mass[i].sqrt()),
        )?;
        match &modes.span {
            Span::Dense(block) => {
                let mut array = npy::begin(
                    archive.entry(&format!("modes_{index}"))?,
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
                archive.put(
                    &format!("ranks_{index}"),
                    &[ranks.len()],
                    ranks.iter().map(|&rank| rank as i64),
                )?;
                archive.put(
                    &format!("left_{index}"),
                    &[factors.terms(), shape[0]],
                    factors.left.iter().map(|&value| round(value)),
                )?;
                archive.put(
                    &format!("right_{index}"),
                    &[&[factors.terms()], &shape[1..]].concat(),
                    unpadded.map(|&value| round(value)),
                )?;
            }
        }
    }
    Ok(())
}

/// Leaves `path` whole or untouched.
pub(crate) fn save(
    path: &Path,
    modes: &Modes,
    omega: f64,
    design: &Design,
    grid: &Grid,
    space: &Space,
) -> Result<()> {
    npy::write_archive(path, |archive| {
        archive.put(
            "format",
            &[],
            [
                if design.scheme.is_fitted() || space.operator.ballast.is_some() {
                    FORMAT as i64
                } else {
                    1
                },
            ],
        )?;
        archive.list("design", &design_values(design))?;
        if let Some(ballast) = ballast_values(&space.operator) {
            archive.list("ballast", &ballast)?;
        }
        archive.put("omega", &[], [omega])?;
        archive.put("error", &[], [modes.error])?;
        fingerprint(grid, &space.operator)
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
            Precision::Mixed => put_modes(archive, modes, grid, space, |value| value as f32),
            Precision::F64 => put_modes(archive, modes, grid, space, |value| value),
        }
    })
}
