//! Truncated SVDs of the modes, patch by patch. A 3D mode is unfolded to nx × (ny·nz).

use faer::MatRef;
use rayon::prelude::*;

use super::modes::{Modes, WIDTH, rayleigh_matrix};
use super::span::{PatchFactors, Span};
use crate::dense::{self, Matrix};
use crate::device::Factors;
use crate::error::{Result, refuse};
use crate::operator::Panel;
use crate::wave::Space;

/// The factors of least rank that leave at most `tolerance` in the Frobenius norm.
fn truncate(vector: &[f64], panel: &Panel, tolerance: f64) -> Result<(Matrix, Matrix)> {
    let (rows, row_len) = (panel.shape[0], panel.strides()[0]);
    let folded =
        MatRef::from_row_major_slice(&vector[panel.offset..][..panel.size()], rows, row_len);
    // The Gram matrix resolves singular values down to 1e-8, and is far cheaper than a direct SVD.
    let (squares, left) = dense::symmetric_eigen(&(folded * folded.transpose()))?;
    let tails = squares.iter().scan(0.0, |tail, square| {
        *tail += square.max(0.0);
        Some(*tail)
    });
    let dropped = tails
        .take_while(|&tail| tail < tolerance * tolerance)
        .count();
    let left = left
        .subcols(dropped, rows - dropped)
        .reverse_cols()
        .to_owned();
    let right = folded.transpose() * &left;
    Ok((left, right))
}

impl Modes {
    /// Each mode, of unit norm, changes by at most `tolerance`.
    pub fn compressed(&self, space: &Space, tolerance: f64) -> Result<Self> {
        let (device, panels, count) =
            (&*space.device, &space.operator.stencil.panels, self.count());
        let empty = |panel: &Panel| Factors {
            offset: panel.offset,
            rows: panel.shape[0],
            row_len: panel.strides()[0],
            left: Vec::new(),
            right: Vec::new(),
        };
        let mut patches: Vec<(Factors, Vec<usize>)> = panels
            .iter()
            .map(|(panel, _)| (empty(panel), Vec::new()))
            .collect();
        let share = tolerance / (panels.len() as f64).sqrt();
        let scratch = [space.block(WIDTH)?, space.block(WIDTH)?];
        for first in (0..count).step_by(WIDTH) {
            space.options.check_cancel()?;
            let view = scratch[0].first(WIDTH.min(count - first));
            self.span.expand(device, view, first);
            let vectors = (0..view.count())
                .map(|column| device.download(view.column(column)))
                .collect::<Result<Vec<_>>>()?;
            for ((panel, _), (factors, ranks)) in panels.iter().zip(&mut patches) {
                for (left, right) in vectors
                    .par_iter()
                    .map(|vector| truncate(vector, panel, share))
                    .collect::<Result<Vec<_>>>()?
                {
                    ranks.push(left.ncols());
                    factors.left.extend(dense::to_columns(&left));
                    factors.right.extend(dense::to_columns(&right));
                }
            }
        }
        let patches = patches
            .into_iter()
            .map(|(factors, ranks)| PatchFactors::new(device, factors, ranks))
            .collect::<Result<_>>()?;
        let mut span = Span::Factored {
            patches,
            mix: dense::identity(count),
        };
        let gram = span.galerkin(
            device,
            scratch.each_ref().map(|block| block.all()),
            |y, x| {
                device.copy(y, x);
                Ok(())
            },
        )?;
        if dense::symmetric_eigen(&gram)?.0[0] < 1e-3 {
            refuse!(
                "deflation.compress = {tolerance} is so loose that the modes can no longer be told apart"
            );
        }
        if let Span::Factored { mix, .. } = &mut span {
            *mix = dense::symmetric_function(&gram, |square| 1.0 / square.sqrt())?;
        }
        Ok(Self {
            rayleigh: rayleigh_matrix(space, &span)?,
            span,
            eigenfrequencies: self.eigenfrequencies.clone(),
            estimates: self.estimates.clone(),
            neighbours: self.neighbours.clone(),
            covered: self.covered,
            error: self.error.max(tolerance),
            precision: self.precision,
        })
    }
}
