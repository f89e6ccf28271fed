//! The relative time of a step, and of a solve on a grid. Measured on the CPU back end.

use std::f64::consts::PI;

use super::Designer;
use crate::grid::cut::SHORTER_STEP;
use crate::grid::fitted::{FEWEST_LAYER_CELLS, Taps};
use crate::grid::{Design, Scheme};
use crate::leapfrog::stable_steps;
use crate::problem::{Condition, Domain, Problem};

/// A node's step, in pairs of taps: what does not depend on the stencil, and the factor on taps
/// whose coefficients vary.
const BARE_STEP: f64 = 9.0;
const VARYING_TAPS: f64 = 2.5;
/// A mixed term, for each square of the radius.
const MIXED_TAPS: f64 = 3.0;
/// What a step pays for each coefficient array, and for each rim entry a vector entry.
const COEFFICIENT_ARRAY: f64 = 0.55;
const RIM_ENTRY: f64 = 2.0;
/// From this many columns on they share those reads, and each pays only this part.
pub(crate) const SHARING_BATCH: usize = 4;
const SHARED_READS: f64 = 0.65;
const FEWEST_STEPS: usize = 6;
/// The usual cells of a matched layer, and of a damping layer.
const MATCHED_CELLS: f64 = FEWEST_LAYER_CELLS as f64 + 2.0;
const DAMPING_CELLS: f64 = 25.0;

/// The time of a node's step, in units of one of radius 2 with constant coefficients.
#[derive(Clone, Copy)]
pub(crate) struct StepCost {
    arithmetic: f64,
    reads: f64,
}

impl StepCost {
    /// Without what it reads, which is known only once there is an operator.
    pub fn of(problem: &Problem, scheme: Scheme) -> Self {
        let dim = problem.dim as f64;
        let with_radius = |radius: f64| {
            BARE_STEP
                + match problem.domain {
                    Domain::Box { .. } if problem.medium.has_constant_a() => dim * radius,
                    Domain::Mapped(_) | Domain::Nodes { .. } => {
                        VARYING_TAPS * dim * radius
                            + MIXED_TAPS * dim * (dim - 1.0) / 2.0 * radius * radius
                    }
                    _ => VARYING_TAPS * dim * radius,
                }
        };
        Self {
            arithmetic: with_radius((scheme.order() / 2) as f64) / with_radius(2.0),
            reads: 0.0,
        }
    }

    /// With so many coefficient arrays and entries of the rim, for each vector entry.
    pub fn reading(self, arrays: f64, rim_entries: f64) -> Self {
        Self {
            reads: COEFFICIENT_ARRAY * arrays + RIM_ENTRY * rim_entries,
            ..self
        }
    }

    /// For one of `batch` columns.
    pub fn in_batch(self, batch: usize) -> f64 {
        let share = if batch >= SHARING_BATCH {
            SHARED_READS
        } else {
            1.0
        };
        self.arithmetic + share * self.reads
    }
}

impl Designer {
    /// About the largest eigenfrequency, without ballast.
    pub fn highest_frequency(&self, problem: &Problem, design: &Design) -> f64 {
        let most_kh = match design.scheme {
            Scheme::Fitted { wavenumber, .. } => wavenumber * self.longest_spacing(problem, design),
            Scheme::Sbp { .. } => 0.0,
        };
        let sharpest = Taps::fitted(design.scheme.order() / 2, most_kh)
            .symbol(PI.into())
            .re;
        let spacings = self.sketch.spacings(design.size, problem.dim);
        let of_walls = if problem.walls.is_some() {
            SHORTER_STEP
        } else {
            1.0
        };
        of_walls
            * self.terrain.speed[1]
            * spacings
                .iter()
                .map(|h| sharpest / (h * h))
                .sum::<f64>()
                .sqrt()
    }

    /// Nodes, times steps a period, times the cost of each.
    pub(super) fn work(&self, problem: &Problem, design: &Design) -> f64 {
        let spacings = self.sketch.spacings(design.size, problem.dim);
        let layer = match design.scheme {
            Scheme::Fitted { .. } => MATCHED_CELLS,
            Scheme::Sbp { .. } => DAMPING_CELLS,
        };
        let along = |(axis, spacing): (usize, &f64)| {
            let open = problem.boundary.sides[axis]
                .iter()
                .filter(|&&it| it == Condition::Absorbing);
            self.sketch.lengths[axis] / spacing + 1.0 + layer * open.count() as f64
        };
        let nodes: f64 = spacings.iter().enumerate().map(along).product();
        let steps = stable_steps(
            problem.highest_omega(),
            self.highest_frequency(problem, design),
            FEWEST_STEPS,
        );
        nodes * steps as f64 * StepCost::of(problem, design.scheme).in_batch(1)
    }
}
