//! How many cells a grid gets.

use std::f64::consts::{PI, TAU};

use super::{Scheme, Size, Sketch};
use crate::error::{Result, refuse};
use crate::problem::{Domain, Problem, Resolution};

/// The relative error of an order's second difference, over (radians a cell)^order.
pub(crate) fn sbp_dispersion(order: usize) -> f64 {
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    2.0 * factorial(order / 2).powi(2) / factorial(order + 2)
}

/// The points per wavelength that keep the phase error across the domain near `accuracy`.
///
/// This is the rule of thumb in Appelö, Henshaw and Peng, "Numerical Study of Eigenvector
/// Deflation to Accelerate the WaveHoltz Method". A domain counts as at least one wavelength.
pub(crate) fn points_per_wavelength_needed(
    order: usize,
    wavelengths_across: f64,
    accuracy: f64,
) -> f64 {
    TAU * (PI * sbp_dispersion(order) * wavelengths_across.max(1.0) / accuracy)
        .powf(1.0 / order as f64)
}

/// Refuses a grid of `shape` nodes that is past the limit.
pub(crate) fn check_size(key: &str, shape: [f64; 3], dim: usize, limit: u64) -> Result<()> {
    if shape.iter().product::<f64>() <= limit as f64 {
        return Ok(());
    }
    let counts: Vec<_> = (shape[..dim].iter())
        .map(|&n| {
            if n < 1e12 {
                format!("{n}")
            } else {
                format!("{n:.1e}")
            }
        })
        .collect();
    refuse!(
        "{key}: {} nodes do not fit in memory, which has room for about {limit} under any ulimit or job's limit; \
         check the units of the frequency, the speed and the domain, \
         ask for less with grid.cells, grid.spacing or grid.accuracy, or split the grid over MPI ranks",
        counts.join(" × ")
    )
}

impl Sketch {
    /// The size that the problem states, if it does.
    pub fn stated_size(&self, problem: &Problem, scheme: Scheme) -> Result<Option<Size>> {
        let (key, size) = match (&problem.domain, problem.grid.resolution) {
            (Domain::Nodes { shape, .. }, _) => ("domain.file", Size::Cells(shape.map(|n| n - 1))),
            (_, Resolution::Cells(cells)) => ("grid.cells", Size::Cells(cells)),
            (_, Resolution::Spacing(spacing)) => {
                ("grid.spacing", self.divided(problem, spacing, 0))
            }
            (_, Resolution::Rule) => return Ok(None),
        };
        let fewest = scheme.fewest_cells();
        if let Size::Cells(cells) = size
            && let Some(axis) = (0..problem.dim).find(|&axis| cells[axis] < fewest)
        {
            let remedy = if fewest > 2 {
                " or a lower grid.order"
            } else {
                ""
            };
            refuse!(
                "{key} gives {} cells along axis {}, but order {} needs at least {fewest}; \
                 use more cells{remedy}",
                cells[axis],
                axis + 1,
                scheme.order()
            );
        }
        Ok(Some(size))
    }

    /// Cells no longer than `spacing`, and at least `fewest` along each axis.
    pub fn divided(&self, problem: &Problem, spacing: f64, fewest: usize) -> Size {
        if matches!(problem.domain, Domain::Outline(_) | Domain::Overset(_)) {
            return Size::Spacing(spacing);
        }
        // Rounding must not add a cell when the spacing divides the length.
        let cells = |length: f64| ((length / spacing * (1.0 - 1e-9)).ceil() as usize).max(fewest);
        Size::Cells([0, 1, 2].map(|k| {
            if k < problem.dim {
                cells(self.lengths[k])
            } else {
                0
            }
        }))
    }

    /// The longest cell edge along each axis.
    pub fn spacings(&self, size: Size, dim: usize) -> Vec<f64> {
        let along = |axis: usize| match size {
            Size::Cells(cells) => self.lengths[axis] / cells[axis] as f64,
            Size::Spacing(spacing) => spacing.min(self.widest_spacing),
        };
        (0..dim).map(along).collect()
    }
}
