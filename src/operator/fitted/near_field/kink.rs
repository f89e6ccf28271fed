//! What a fitted grid misses of the field close to a jump in density.
//!
//! The field has a kink there, which the filter rounds off. Over so short a way it changes in
//! proportion to ∫ρ dx, so a point's true value is found nearby: where the filtered density's
//! integral is what the true one's is at the point.

use std::sync::LazyLock;

use crate::grid::fitted::Sinc;
use crate::grid::{Bounds, Grid, Place, Sampler};
use crate::operator::Operator;
use crate::problem::{Condition, Domain, Equation, Point, Problem, Scalar};

/// The filter and the interpolation after it, from `benches/constants.py kink`.
const ROUNDING: Sinc = Sinc {
    reach: 4.0,
    cutoff: 0.9,
    shape: 5.0,
};
const SAMPLES_A_CELL: f64 = 16.0;
/// Where there may be a gradient, shifts of fewer cells fade out, so that they change smoothly.
const SLIGHT: f64 = 3e-3;

/// A place on a line through the point.
struct Sample {
    cells: f64,
    /// Its weights in ∫ (the resistance less the filtered one) up to the point, and in the filtered
    /// resistance there.
    in_excess: f64,
    in_filtered: f64,
}

static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
    let (mut samples, mut beyond) = (Vec::new(), 0.0);
    for n in (0..(ROUNDING.reach * SAMPLES_A_CELL) as usize).rev() {
        let cells = (n as f64 + 0.5) / SAMPLES_A_CELL;
        let weight = ROUNDING.at(cells);
        samples.extend([-1.0, 1.0].map(|side| Sample {
            cells: side * cells,
            in_excess: -side * (beyond + weight / 2.0) / SAMPLES_A_CELL,
            in_filtered: weight,
        }));
        beyond += weight;
    }
    samples
});

/// What one axis's line through the point finds.
struct Line {
    /// Where each of the samples lies.
    points: Vec<Point>,
    filtered: f64,
    /// In cells.
    shift: f64,
}

pub(in crate::operator) struct Kink {
    lines: Vec<Line>,
    /// Each line that crosses an oblique interface sees the whole of its kink, so it counts by its
    /// squared shift over this.
    total: f64,
}

impl Operator {
    /// None where the point needs no other place.
    pub(in crate::operator) fn kink(
        &self,
        problem: &Problem,
        grid: &Grid,
        point: Point,
    ) -> Option<Kink> {
        // A medium with barriers is not filtered.
        let (Some(fit), &Domain::Box { min, max }, false) =
            (&grid.fit, &problem.domain, self.has_barriers())
        else {
            return None;
        };
        let around = [-1.0, 1.0].map(|sign| {
            let reach = sign * ROUNDING.reach * fit.longest_spacing();
            [0, 1, 2].map(|k| (point[k] + reach).clamp(min[k], max[k]))
        });
        let units = around.map(|corner| Bounds { min, max }.unit(corner));
        let varying = problem.medium.decides_a();
        if varying.enclose(around, units).bounds.is_constant() {
            return None;
        }
        let sampler = Sampler::new(problem, &grid.patches);
        let along = |axis: usize| {
            let place = |sample: &Sample| {
                let (line, mut there) = (&fit.axes[axis], point);
                let x = point[axis] + sample.cells * line.spacing;
                let inside = x.clamp(min[axis], max[axis]);
                // Walls mirror the medium, and it continues unchanged through a layer.
                there[axis] = match line.ends[usize::from(sample.cells > 0.0)] {
                    Condition::Absorbing => inside,
                    _ => (2.0 * inside - x).clamp(min[axis], max[axis]),
                };
                there
            };
            let points = Vec::from_iter(SAMPLES.iter().map(place));
            let (mut excess, mut filtered) = (0.0, 0.0);
            for (sample, &there) in SAMPLES.iter().zip(&points) {
                let resistance = match problem.medium.equation {
                    Equation::Acoustic => varying.at(there, Bounds { min, max }.unit(there)),
                    Equation::Divergence => sampler.medium_at(there)[0].powi(-2),
                };
                excess += sample.in_excess * resistance;
                filtered += sample.in_filtered * resistance;
            }
            Line {
                points,
                filtered,
                shift: excess / filtered,
            }
        };
        let lines = Vec::from_iter((0..grid.dim).map(along));
        let squares: f64 = lines.iter().map(|line| line.shift.powi(2)).sum();
        let least = match varying {
            Scalar::Samples(_) => SLIGHT * SLIGHT,
            _ => 0.0,
        };
        (squares > 1e-6 * least).then_some(Kink {
            lines,
            total: squares + least,
        })
    }
}

impl Kink {
    /// The place to read or drive the grid at, for a point that lies at `place`.
    pub fn moved(&self, mut place: Place) -> Place {
        let axes = place.iter_mut().zip(&self.lines);
        axes.for_each(|(x, line)| *x += line.shift.powi(3) / self.total);
        place
    }

    /// From a function's derivative by that place along each axis, those by the resistance at points.
    pub fn pull_back(&self, by_place: impl Fn(usize) -> f64) -> impl Iterator<Item = (Point, f64)> {
        let by_place = Vec::from_iter((0..self.lines.len()).map(by_place));
        let terms = self.lines.iter().zip(&by_place);
        let change: f64 = terms.map(|(line, by)| by * line.shift.powi(3)).sum();
        self.lines.iter().zip(by_place).flat_map(move |(line, by)| {
            let by_shift =
                line.shift * (3.0 * by * line.shift - 2.0 * change / self.total) / self.total;
            SAMPLES
                .iter()
                .zip(&line.points)
                .map(move |(sample, &point)| {
                    let slope =
                        (sample.in_excess - line.shift * sample.in_filtered) / line.filtered;
                    (point, by_shift * slope)
                })
        })
    }
}
