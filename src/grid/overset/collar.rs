//! The body-fitted patch along a wall: straight rays from the wall into the domain.

use std::f64::consts::TAU;

use super::Budget;
use super::draft::{Draft, Points};
use super::plane::{Xy, show, turn};
use super::trace::Trace;
use super::walls::Walls;
use crate::error::{Error, Result, refuse};
use crate::grid::Side;

/// Grid-scale waves that are trapped in a collar grow, and do so more slowly in a thicker one. It
/// is this many cells thick if that takes no more than `AT_EASE` of the wall's least radius.
const MOST_CELLS: f64 = 12.0;
const AT_EASE: f64 = 0.35;
/// The most that a collar takes of the radius where its rays converge, and of a gap.
const OF_RADIUS: f64 = 0.6;
const OF_GAP: f64 = 0.72;
/// Over the spacing: the least radius where rays spread and where they converge, and the least gap.
const SHARPEST_TIP: f64 = 1.0 / 100.0;
const SHARPEST_NOOK: f64 = 1.0 / 16.0;
const NARROWEST_GAP: f64 = 1.0 / 16.0;
/// The most that the wall turns in one cell, in radians.
const TURN_A_CELL: f64 = 0.25;
/// The most that a cell's length exceeds its thickness, and the spacing, at the outer edge.
const ASPECT: f64 = 1.6;
const OVERSIZE: f64 = 1.15;
/// How fast the cell length and the collar's thickness may change along the wall.
const LENGTH_SLOPE: f64 = 0.15;
const THICKNESS_SLOPE: f64 = 0.25;
/// The most that a cell exceeds the one before it along a ray.
const GROWTH: f64 = 1.25;
/// Passes of [1 2 1]/4 that smooth over three rays.
const SMOOTHING: usize = 18;

pub(super) struct Collar {
    pub name: String,
    pub trace: Trace,
    pub wall: Side,
    pub ends: [Side; 2],
    /// Where its start and its end lie along a polygon's next walls.
    pub joints: Option<[Joint; 2]>,
    pub spacing: f64,
    /// The outer cells' thickness over that of the cells at the wall, at least.
    pub stretch: f64,
}

/// The end of a collar in a sharp corner.
#[derive(Clone, Copy)]
pub(super) struct Joint {
    /// The most that the collar may be thick there.
    pub room: f64,
    /// Added to the unit normal, it gives a ray along the other wall.
    pub shear: Xy,
    /// The length of wall over which the rays return to the normal.
    pub reach: f64,
}

struct Ray {
    /// The arc length of its foot.
    length: f64,
    foot: Xy,
    /// From the foot to the collar's outer edge.
    span: Xy,
}

impl Collar {
    pub fn draft(&self, walls: &Walls, order: usize, budget: &Budget) -> Result<Draft> {
        let mut thickness = self.thickness(walls, MOST_CELLS * self.spacing)?;
        let room = (thickness.iter().enumerate())
            .map(|(k, thickness)| thickness.min(AT_EASE / self.trace.curvature(k).abs()))
            .fold(f64::INFINITY, f64::min);
        // At least the closure, a centred donor block and the interpolated lines.
        let cells = (room / self.spacing + 0.01).floor().max(2.0 * order as f64);
        let full = cells * self.spacing;
        thickness.iter_mut().for_each(|here| *here = here.min(full));
        let rays = self.rays(&thickness, cells, budget)?;
        let wall_cells = self
            .neighbours(&rays)
            .map(|(a, b)| ASPECT * (b.foot - a.foot).norm() * cells / a.span.norm());
        let depths = depths(wall_cells.fold(1.0 / self.stretch, f64::min), cells);
        budget.spend(rays.len() as f64 * depths.len() as f64)?;
        let nodes = rays
            .iter()
            .flat_map(|ray| depths.iter().map(|&depth| ray.foot + ray.span * depth));
        let ends = if self.trace.closed {
            [Side::Overlap; 2]
        } else {
            self.ends
        };
        let draft = Draft {
            name: self.name.clone(),
            shape: [rays.len(), depths.len()],
            points: Points::Curved(nodes.collect()),
            sides: [ends, [self.wall, Side::Overlap]],
            periodic: [self.trace.closed, false],
            layer: None,
        };
        match draft.fold() {
            Some(place) => Err(self.too_sharp(place, "the grid along it would fold")),
            None => Ok(draft),
        }
    }

    fn too_sharp(&self, place: Xy, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!(
            "{}: the curve is too sharp at {}: {cause}; round it there, or lower grid.spacing",
            self.trace.key,
            show(place)
        ))
    }

    /// Refuses a corner, and a bend that would need tiny cells.
    pub fn refuse_sharp(&self) -> Result<()> {
        let trace = &self.trace;
        let least = |k| match trace.curvature(k) > 0.0 {
            true => SHARPEST_NOOK * self.spacing,
            false => SHARPEST_TIP * self.spacing,
        };
        let excess = |k| trace.curvature(k).abs() * least(k);
        let worst = (0..trace.points.len()).max_by(|&a, &b| excess(a).total_cmp(&excess(b)));
        let Some(k) = worst.filter(|&k| excess(k) > 1.001) else {
            return Ok(());
        };
        let (radius, least) = (1.0 / trace.curvature(k).abs(), least(k));
        let cause = match radius < 1e-3 * self.spacing {
            true => "it has a corner".to_owned(),
            false => format!("its radius is {radius:.2e}, and this grid needs {least:.2e}"),
        };
        Err(self.too_sharp(trace.points[k], cause))
    }

    /// The collar's thickness at each point of the trace.
    fn thickness(&self, walls: &Walls, full: f64) -> Result<Vec<f64>> {
        let trace = &self.trace;
        let mut thickness = Vec::new();
        let mut narrowest = (f64::INFINITY, Xy::ZERO, trace);
        for (k, &point) in trace.points.iter().enumerate() {
            let mut here = full.min(OF_RADIUS / trace.curvature(k).max(f64::MIN_POSITIVE));
            if let Some((gap, other)) = walls.gap(point, trace.normal(k), here / OF_GAP) {
                here = OF_GAP * gap;
                if gap < narrowest.0 {
                    narrowest = (gap, point, other);
                }
            }
            thickness.push(here);
        }
        let ((gap, place, other), least) = (narrowest, NARROWEST_GAP * self.spacing);
        if gap < least {
            let other = if std::ptr::eq(other, trace) {
                "itself"
            } else {
                &other.key
            };
            refuse!(
                "{}: the curve touches or nearly touches {other} at {}: the gap is {gap:.2e}, and \
                 this grid needs {least:.2e}; widen it, or lower grid.spacing",
                trace.key,
                show(place)
            );
        }
        for (end, joint) in [0, thickness.len() - 1]
            .into_iter()
            .zip(self.joints.iter().flatten())
        {
            thickness[end] = thickness[end].min(joint.room);
        }
        self.limit_slope(&mut thickness, THICKNESS_SLOPE);
        Ok(thickness)
    }

    /// Lowers values at the trace's points until they change no faster than `slope`.
    fn limit_slope(&self, values: &mut [f64], slope: f64) {
        let (trace, count) = (&self.trace, values.len());
        let forward = (0..2).flat_map(|_| 0..trace.chords());
        for k in forward.clone().chain(forward.rev()) {
            let (rise, next) = (
                slope * (trace.lengths[k + 1] - trace.lengths[k]),
                (k + 1) % count,
            );
            values[next] = values[next].min(values[k] + rise);
            values[k] = values[k].min(values[next] + rise);
        }
    }

    /// Rays as far apart as the wall's bends and the cells at the outer edge allow.
    fn rays(&self, thickness: &[f64], cells: f64, budget: &Budget) -> Result<Vec<Ray>> {
        let trace = &self.trace;
        let longest = |thickness: f64| ASPECT * thickness / cells;
        let mut sizes: Vec<f64> = (thickness.iter().enumerate())
            .map(|(k, &thickness)| {
                let bend = TURN_A_CELL / trace.curvature(k).abs();
                self.spacing.min(bend).min(longest(thickness))
            })
            .collect();
        let mut passes = 0..12;
        loop {
            self.limit_slope(&mut sizes, LENGTH_SLOPE);
            let rays = self.rays_at(self.feet(&sizes, budget)?, thickness);
            // Where rays fan out, shorten the cells at the wall to suit those at the edge.
            let mut settled = true;
            for (a, b) in self.neighbours(&rays) {
                let outer = (b.foot + b.span - a.foot - a.span).norm();
                let allowed = (OVERSIZE * self.spacing).min(1.1 * longest(a.span.norm()));
                settled &= outer < 1.05 * allowed;
                let size = (b.foot - a.foot).norm() * allowed / outer;
                let [first, last] = [a, b].map(|ray| trace.chord_at(ray.length).0);
                let count = sizes.len();
                for k in (first..=first + (last + count - first) % count).map(|k| k % count) {
                    sizes[k] = sizes[k].min(size);
                }
            }
            if settled || passes.next().is_none() {
                return Ok(rays);
            }
        }
    }

    fn neighbours<'r>(&self, rays: &'r [Ray]) -> impl Iterator<Item = (&'r Ray, &'r Ray)> {
        let again = rays.first().filter(|_| self.trace.closed);
        rays.iter().zip(rays[1..].iter().chain(again))
    }

    /// The arc lengths of nodes whose spacing follows `sizes`.
    fn feet(&self, sizes: &[f64], budget: &Budget) -> Result<Vec<f64>> {
        let trace = &self.trace;
        let mut counts = vec![0.0];
        for k in 0..trace.chords() {
            let size = (sizes[k] + sizes[(k + 1) % sizes.len()]) / 2.0;
            counts.push(counts[k] + (trace.lengths[k + 1] - trace.lengths[k]) / size);
        }
        let total = counts[trace.chords()];
        budget.allow(total)?;
        let cells = super::draft::cells_for(total);
        let foot = |node: usize| {
            let count = total * node as f64 / cells as f64;
            let k = counts
                .partition_point(|&known| known <= count)
                .min(trace.chords())
                - 1;
            let fraction = (count - counts[k]) / (counts[k + 1] - counts[k]);
            trace.lengths[k] + fraction * (trace.lengths[k + 1] - trace.lengths[k])
        };
        let feet = (0..cells + usize::from(!trace.closed)).map(foot).collect();
        Ok(self.smooth(feet, trace.length()))
    }

    /// Smoothing the rays' directions spreads a tight bend's fan over its neighbours.
    fn rays_at(&self, lengths: Vec<f64>, thickness: &[f64]) -> Vec<Ray> {
        let trace = &self.trace;
        let (feet, tangents): (Vec<Xy>, Vec<Xy>) = lengths.iter().map(|&s| trace.at(s)).unzip();
        let mut angles = vec![tangents[0].arg()];
        for (k, pair) in tangents.windows(2).enumerate() {
            angles.push(angles[k] + turn(pair[0], pair[1]));
        }
        let turns = ((angles[angles.len() - 1] - angles[0]) / TAU).round();
        let angles = self.smooth(angles, turns * TAU);
        let thickness_at = |&length: &f64| {
            let (k, length) = trace.chord_at(length);
            let fraction = (length - trace.lengths[k]) / (trace.lengths[k + 1] - trace.lengths[k]);
            thickness[k] + fraction * (thickness[(k + 1) % thickness.len()] - thickness[k])
        };
        let thickness = self.smooth(lengths.iter().map(thickness_at).collect(), 0.0);
        let shear_at = |k: usize| -> Xy {
            let ends = [
                (0, lengths[k]),
                (lengths.len() - 1, trace.length() - lengths[k]),
            ];
            let shears = self
                .joints
                .iter()
                .flatten()
                .zip(ends)
                .map(|(joint, (end, distance))| {
                    let part = (distance / joint.reach).min(1.0);
                    joint.shear * thickness[end] * (1.0 - part).powi(3) * (1.0 + 3.0 * part)
                });
            shears.sum()
        };
        let ray = |k: usize| Ray {
            length: lengths[k],
            foot: feet[k],
            span: Xy::I * Xy::from_polar(thickness[k], angles[k]) + shear_at(k),
        };
        (0..lengths.len()).map(ray).collect()
    }

    /// Open ends keep their values. Around a closed trace the values gain `gain`.
    fn smooth(&self, mut values: Vec<f64>, gain: f64) -> Vec<f64> {
        let last = values.len() - 1;
        for _ in 0..SMOOTHING {
            let (before, after) = match self.trace.closed {
                true => (values[last] - gain, values[0] + gain),
                false => (
                    2.0 * values[0] - values[1],
                    2.0 * values[last] - values[last - 1],
                ),
            };
            let padded = [&[before], &values[..], &[after]].concat();
            values = padded
                .windows(3)
                .map(|v| (v[0] + 2.0 * v[1] + v[2]) / 4.0)
                .collect();
        }
        values
    }
}

/// The lines' fractions of a collar `cells` full cells thick, whose first cell is `first` of one.
fn depths(first: f64, cells: f64) -> Vec<f64> {
    let (mut depths, mut depth, mut lack) = (vec![0.0], 0.0, 1.0 / first - 1.0);
    while depth < cells - 0.25 {
        depth += 1.0 / (1.0 + lack);
        lack /= GROWTH;
        depths.push(depth);
    }
    depths.iter().map(|line| line / depth).collect()
}
