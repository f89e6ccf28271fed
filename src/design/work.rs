//! The relative time that a solve takes on a grid.

use std::f64::consts::PI;

use super::Designer;
use crate::grid::fitted::{FEWEST_LAYER_CELLS, Taps};
use crate::grid::{Design, Scheme};
use crate::problem::{Condition, Domain, Problem};

/// A node's step, in pairs of taps: what does not depend on the stencil, and the factor on taps
/// whose coefficients vary. Measured on the CPU back end.
const BARE_STEP: f64 = 9.0;
const VARYING_TAPS: f64 = 2.5;
/// A mixed term, for each square of the radius.
const MIXED_TAPS: f64 = 3.0;
/// The usual cells of a matched layer, and of a damping layer.
const MATCHED_CELLS: f64 = FEWEST_LAYER_CELLS as f64 + 2.0;
const DAMPING_CELLS: f64 = 25.0;

impl Designer {
    /// Nodes, times steps a period, times the cost of each.
    pub(super) fn work(&self, problem: &Problem, design: &Design) -> f64 {
        let (dim, radius) = (problem.dim as f64, design.scheme.order() / 2);
        let spacings = self.sketch.spacings(design.size, problem.dim);
        let (band, layer) = match design.scheme {
            Scheme::Fitted { wavenumber, .. } => (
                wavenumber * self.longest_spacing(problem, design),
                MATCHED_CELLS,
            ),
            Scheme::Sbp { .. } => (0.0, DAMPING_CELLS),
        };
        let along = |(axis, spacing): (usize, &f64)| {
            let open = problem.boundary.sides[axis]
                .iter()
                .filter(|&&it| it == Condition::Absorbing);
            self.sketch.lengths[axis] / spacing + 1.0 + layer * open.count() as f64
        };
        let nodes: f64 = spacings.iter().enumerate().map(along).product();
        let sharpest = Taps::fitted(radius, band).symbol(PI.into()).re;
        let highest = self.terrain.speed[1]
            * spacings
                .iter()
                .map(|h| sharpest / (h * h))
                .sum::<f64>()
                .sqrt();
        let steps = (PI / (problem.highest_omega() / highest).min(0.5).asin()).ceil();
        let taps = dim * radius as f64;
        let step = match problem.domain {
            Domain::Box { .. } if problem.medium.has_constant_a() => taps,
            Domain::Mapped(_) | Domain::Nodes { .. } => {
                VARYING_TAPS * taps
                    + MIXED_TAPS * dim * (dim - 1.0) / 2.0 * (radius * radius) as f64
            }
            _ => VARYING_TAPS * taps,
        };
        nodes * steps * (BARE_STEP + step)
    }
}
