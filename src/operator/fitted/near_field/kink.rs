//! What a fitted grid misses of the field close to a jump in density.
//!
//! The field has a kink there, which the filter rounds off. Over so short a way it changes in
//! proportion to ∫ρ dx, so a point's true value is found nearby: where the filtered density's
//! integral is what the true one's is at the point.

use crate::grid::fitted::Sinc;
use crate::grid::{Bounds, Grid, Material, Place, Sampler};
use crate::operator::Operator;
use crate::problem::{Condition, Domain, Point, Problem, Scalar};

/// The filter and the interpolation after it, as fitted on flat layers.
const ROUNDING: Sinc = Sinc {
    reach: 4.0,
    cutoff: 0.9,
    shape: 5.0,
};
const SAMPLES_A_CELL: f64 = 16.0;

impl Operator {
    /// The place to read or drive the grid at, for a point that lies at `place`.
    pub(in crate::operator) fn beside_kink(
        &self,
        problem: &Problem,
        grid: &Grid,
        point: Point,
        place: Place,
    ) -> Place {
        if has_gradient(problem) {
            return place;
        }
        let shift = self.kink_shift(problem, grid, point);
        [0, 1, 2].map(|k| place[k] + shift[k])
    }

    /// The cells by which a point is still out of place.
    pub fn misplacement(&self, problem: &Problem, grid: &Grid, point: Point) -> f64 {
        match has_gradient(problem) {
            true => self
                .kink_shift(problem, grid, point)
                .into_iter()
                .fold(0.0, f64::hypot),
            false => 0.0,
        }
    }

    /// In cells.
    fn kink_shift(&self, problem: &Problem, grid: &Grid, point: Point) -> [f64; 3] {
        // A medium with barriers is not filtered.
        let (Some(fit), &Domain::Box { min, max }, false) =
            (&grid.fit, &problem.domain, self.has_barriers())
        else {
            return [0.0; 3];
        };
        let around = [-1.0, 1.0].map(|sign| {
            let reach = sign * ROUNDING.reach * fit.longest_spacing();
            [0, 1, 2].map(|k| (point[k] + reach).clamp(min[k], max[k]))
        });
        let units = around.map(|corner| Bounds { min, max }.unit(corner));
        if problem
            .medium
            .decides_a()
            .enclose(around, units)
            .bounds
            .is_constant()
        {
            return [0.0; 3];
        }
        let sampler = Sampler::new(problem, &grid.patches);
        let mut shift = [0.0; 3];
        for (axis, line) in fit.axes.iter().enumerate() {
            shift[axis] = along_line(|cells| {
                let mut there = point;
                let x = point[axis] + cells * line.spacing;
                let inside = x.clamp(min[axis], max[axis]);
                // Walls mirror the medium, and it continues unchanged through a layer.
                there[axis] = match line.ends[usize::from(cells > 0.0)] {
                    Condition::Absorbing => inside,
                    _ => (2.0 * inside - x).clamp(min[axis], max[axis]),
                };
                let [speed, density, _] = sampler.medium_at(there);
                1.0 / Material::new(problem.medium.equation, speed, density).a
            });
        }
        // Each line that crosses an oblique interface sees the whole of its kink.
        let total: f64 = shift.iter().map(|cells| cells * cells).sum();
        shift.map(|cells| {
            if total > 0.0 {
                cells.powi(3) / total
            } else {
                0.0
            }
        })
    }
}

/// Gradients by an array of samples hold the places of sources and receivers fixed.
fn has_gradient(problem: &Problem) -> bool {
    matches!(problem.medium.decides_a(), Scalar::Samples(_))
}

/// ∫ (the resistance less the filtered one) up to 0, over the filtered one there.
fn along_line(resistance: impl Fn(f64) -> f64) -> f64 {
    let (mut beyond, mut excess, mut filtered) = (0.0, 0.0, 0.0);
    for sample in (0..(ROUNDING.reach * SAMPLES_A_CELL) as usize).rev() {
        let cells = (sample as f64 + 0.5) / SAMPLES_A_CELL;
        let (weight, behind, ahead) = (ROUNDING.at(cells), resistance(-cells), resistance(cells));
        excess += (beyond + weight / 2.0) * (behind - ahead) / SAMPLES_A_CELL;
        filtered += weight * (behind + ahead);
        beyond += weight;
    }
    excess / filtered
}
