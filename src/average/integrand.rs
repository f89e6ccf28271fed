//! The functions that are integrated, and how wildly they may vary within a block.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::{ArrayD, Axis};
use rayon::prelude::*;

use super::frame::{Block, Frame, Region};
use crate::error::{Result, refuse};
use crate::grid::{Material, Place, indices, show};
use crate::problem::per_axis;
use crate::problem::{
    Averaging, Axes, Enclosure, Local, Medium, Point, Presence, Problem, Reading, Scalar,
};

/// Less departure than this from a quadratic leaves a cell smooth.
const NEGLIGIBLE: f64 = 5e-3;

/// The speed, the density and the damping; or a source, and two zeros.
pub(super) type Values = [f64; 3];

/// What a function's changes are measured against.
#[derive(Clone, Copy)]
pub(super) enum Measure {
    /// Its own value, on which coefficients depend to this power.
    Relative(i32),
    Absolute(f64),
}

impl Measure {
    pub fn spread(self, low: f64, high: f64) -> f64 {
        match self {
            _ if low == high => 0.0,
            Self::Relative(power) if low > 0.0 => (high / low).powi(power) - 1.0,
            Self::Relative(_) => f64::INFINITY,
            Self::Absolute(scale) => (high - low) / scale,
        }
    }

    /// The spread between two values in either order.
    pub fn between(self, a: f64, b: f64) -> f64 {
        self.spread(a.min(b), a.max(b))
    }
}

/// How the functions may vary within a block.
#[derive(Clone, Copy, Default)]
pub(super) struct Variation {
    pub varies: Axes,
    pub jumps: Axes,
    /// The axes along which something changes other than from voxel to voxel.
    pub slopes: Axes,
    /// The relative change in a coefficient that formulas, and that samples, may make.
    pub of_formulas: f64,
    pub of_samples: f64,
}

impl Variation {
    pub fn spread(&self) -> f64 {
        (1.0 + self.of_formulas) * (1.0 + self.of_samples) - 1.0
    }
}

pub(super) struct Integrand<'a> {
    pub frame: &'a Frame<'a>,
    pub terms: Vec<(&'a Scalar, Measure)>,
    /// What the rules of quadrature are chosen for: the held model's terms, or else its own.
    pub guides: Vec<(&'a Scalar, Measure)>,
    /// The error allowed at each jump, as a fraction of a cell's integral.
    pub tolerance: f64,
    pub reading: Reading,
    pub averaging: Averaging,
    /// None for a source.
    medium: Option<&'a Medium>,
    /// The axes along which anything changes anywhere.
    varies: Axes,
    /// The first value that was not allowed: its term, its position and itself.
    fault: OnceLock<(usize, Point, f64)>,
}

impl<'a> Integrand<'a> {
    pub fn medium(problem: &'a Problem, frame: &'a Frame<'a>) -> Self {
        let mut medium = Self::locally(problem, frame);
        let varies = |scalar: &Scalar| match scalar {
            Scalar::Samples(samples) => changing_axes(samples),
            _ => frame.enclose(scalar, &frame.region(&frame.whole())).varies,
        };
        if frame.is_cartesian() && frame.patch.roles.is_none() {
            medium.varies = medium
                .terms
                .iter()
                .fold(0, |axes, term| axes | varies(term.0));
        }
        medium
    }

    /// The medium for a few cells, without a look at the whole.
    pub fn locally(problem: &'a Problem, frame: &'a Frame<'a>) -> Self {
        let terms = |medium: &'a Medium| {
            let loss = Measure::Absolute(medium.omega / medium.damping_factor());
            let measures = [Measure::Relative(2), Measure::Relative(1), loss];
            medium.scalars().into_iter().zip(measures).collect()
        };
        Self {
            medium: Some(&problem.medium),
            guides: terms(&problem.reference().medium),
            averaging: problem.averaging,
            ..Self::new(frame, terms(&problem.medium), 2e-3)
        }
    }

    /// The same as the nodes see it, with fine samples interpolated.
    pub fn interpolated(&self) -> Self {
        Self {
            varies: self.varies,
            reading: Reading::AtNodes,
            medium: self.medium,
            guides: self.guides.clone(),
            averaging: self.averaging,
            ..Self::new(self.frame, self.terms.clone(), self.tolerance)
        }
    }

    /// A source whose largest magnitude is about `peak`. A sliver of a cell may be all of it.
    pub fn source(field: &'a Scalar, peak: f64, frame: &'a Frame<'a>) -> Self {
        Self::new(frame, vec![(field, Measure::Absolute(peak))], 1e-8)
    }

    fn new(frame: &'a Frame<'a>, terms: Vec<(&'a Scalar, Measure)>, tolerance: f64) -> Self {
        Self {
            varies: Axes::MAX,
            reading: Reading::Averaged,
            averaging: Averaging::ByCells,
            medium: None,
            guides: terms.clone(),
            frame,
            terms,
            tolerance,
            fault: OnceLock::new(),
        }
    }

    pub fn varying_axes(&self) -> Axes {
        self.varies
    }

    pub fn varies_along(&self, axis: usize) -> bool {
        axis < self.frame.dim && self.varies >> axis & 1 == 1
    }

    /// The cells that differ: only the first along an axis where nothing changes.
    pub fn cells(&self) -> [Range<usize>; 3] {
        let mut cells = self.frame.cells();
        for (axis, cells) in cells.iter_mut().enumerate() {
            if !self.varies_along(axis) {
                cells.end = cells.start + 1;
            }
        }
        cells
    }

    /// A value that is not allowed is noted, and that of the nearest node stands in for it.
    pub fn values(&self, at: Place) -> Values {
        let (point, unit) = self.frame.place(at);
        let (mut values, mut part) = ([0.0; 3], None);
        for (index, &(scalar, measure)) in self.terms.iter().enumerate() {
            let value = scalar.read(&point, &unit, self.reading, &mut part);
            let is_allowed = match measure {
                Measure::Relative(_) => value > 0.0,
                Measure::Absolute(_) => index == 0 || value >= 0.0,
            };
            values[index] = if is_allowed && value.is_finite() {
                value
            } else {
                self.fault.get_or_init(|| (index, point, value));
                let (point, unit) = self.frame.place(at.map(f64::round));
                scalar.at(point, unit)
            };
        }
        if self.is_overdamped(values) {
            self.fault.get_or_init(|| (2, point, values[2]));
            values[2] = 0.0;
        }
        values
    }

    pub fn is_overdamped(&self, values: Values) -> bool {
        (self.medium).is_some_and(|medium| medium.is_overdamped(values))
    }

    /// The values of the guides, at a [`Frame::place`].
    #[inline]
    pub fn guiding_values(&self, (point, unit): &(Point, Point)) -> Values {
        let mut part = None;
        per_axis(|term| match self.guides.get(term) {
            Some(guide) => guide.0.read(point, unit, self.reading, &mut part),
            None => 0.0,
        })
    }

    /// Refuses a medium that was not allowed somewhere.
    pub fn check(&self, problem: &Problem) -> Result<()> {
        match self.fault.get() {
            Some(&(index, point, value)) => Err(Material::fault(problem, index, value, point)),
            None => Ok(()),
        }
    }

    /// Refuses a source that was not finite somewhere.
    pub fn check_source(&self, origin: &str) -> Result<()> {
        if let Some(&(_, point, value)) = self.fault.get() {
            let place = show(point, self.frame.dim);
            refuse!("{origin}: the field is {value} at {place}; it must be finite");
        }
        Ok(())
    }

    /// What each term may do in a block.
    pub fn locals(&self, block: &Block) -> impl Iterator<Item = Local> {
        let (region, mut present) = (self.frame.region(block), None);
        (self.guides.iter()).map(move |term| self.local(term.0, &region, &mut present))
    }

    #[inline(always)]
    fn local(&self, scalar: &Scalar, region: &Region, present: &mut Option<Presence>) -> Local {
        let local = scalar.survey(&region.points, &region.units, self.reading, present);
        self.frame.on_own_axes(local, region)
    }

    pub fn enclosures(&self, block: &Block) -> impl Iterator<Item = Enclosure> {
        self.locals(block).map(|local| local.bounds)
    }

    pub fn variation(&self, block: &Block) -> Variation {
        let mut all = Variation::default();
        let (region, mut present) = (self.frame.region(block), None);
        for &(scalar, measure) in &self.guides {
            if let Scalar::Constant(_) = scalar {
                continue;
            }
            let local = self.local(scalar, &region, &mut present);
            let enclosure = local.bounds;
            if enclosure.is_constant() {
                continue;
            }
            all.varies |= enclosure.varies & self.varies;
            all.jumps |= enclosure.jumps;
            all.slopes |= local.slopes & self.varies;
            let spread = match local.is_sampled {
                true => &mut all.of_samples,
                false => &mut all.of_formulas,
            };
            *spread = (1.0 + *spread) * (1.0 + measure.spread(enclosure.low, enclosure.high)) - 1.0;
        }
        all
    }

    /// Hands over the cells of a row along the last axis in runs. A longer run than one cell is
    /// one in which `is_plain` holds. Each counts as wider by `margin` of itself.
    pub fn runs(
        &self,
        first: [usize; 3],
        cells: Range<usize>,
        margin: f64,
        is_plain: &impl Fn(&Variation) -> bool,
        visit: &mut impl FnMut(Range<usize>, Variation),
    ) {
        let axis = self.frame.dim - 1;
        let block = self
            .frame
            .cell(first)
            .along(axis, cells.start as f64, cells.end as f64);
        let variation = self.variation(&self.frame.widened(&block, margin));
        if cells.len() == 1 || is_plain(&variation) {
            return visit(cells, variation);
        }
        let middle = cells.start.midpoint(cells.end);
        self.runs(first, cells.start..middle, margin, is_plain, visit);
        self.runs(first, middle..cells.end, margin, is_plain, visit);
    }

    /// The cells that their nodes misrepresent, or within which a coefficient changes by `steep`.
    pub fn rough_cells(&self, steep: f64) -> Vec<[usize; 3]> {
        let (axis, mut rows) = (self.frame.dim - 1, self.cells());
        let along = std::mem::replace(&mut rows[axis], 0..1);
        let is_plain = |variation: &Variation| variation.spread() < NEGLIGIBLE;
        let of_row = |mut cell: [usize; 3]| {
            let mut found = Vec::new();
            self.runs(
                cell,
                along.clone(),
                self.averaging.face_margin(),
                &is_plain,
                &mut |run, variation| {
                    cell[axis] = run.start;
                    let is_rough = || variation.spread() > steep || self.is_rough(cell, &variation);
                    if !is_plain(&variation) && self.frame.is_used(cell) && is_rough() {
                        found.push(cell);
                    }
                },
            );
            found
        };
        let rows: Vec<_> = indices(rows).collect();
        rows.into_par_iter().flat_map_iter(of_row).collect()
    }

    /// Whether some function strays from the quadratic through the cell's corners and midpoints.
    fn is_rough(&self, cell: [usize; 3], variation: &Variation) -> bool {
        let block = self.frame.cell(cell);
        if variation.of_samples < NEGLIGIBLE && self.has_smooth_formulas(&block, variation) {
            return false;
        }
        let counts = per_axis(|k| 0..if variation.varies >> k & 1 == 1 { 3 } else { 1 });
        let knots: Vec<_> = indices(counts.clone())
            .map(|knot| (knot, self.values(block.at(knot.map(|n| n as f64 / 2.0)))))
            .collect();
        let mut is_rough = false;
        self.integrate(&block, variation, |abscissae, values| {
            if is_rough {
                return;
            }
            let bases = per_axis(|k| match abscissae[k].at - block.low[k] {
                _ if counts[k].len() == 1 => [1.0; 3],
                t => [
                    (1.0 - t) * (1.0 - 2.0 * t),
                    4.0 * t * (1.0 - t),
                    t * (2.0 * t - 1.0),
                ],
            });
            for (index, &(_, measure)) in self.terms.iter().enumerate() {
                let term = |([i, j, k], knot): &([usize; 3], Values)| {
                    bases[0][*i] * bases[1][*j] * bases[2][*k] * knot[index]
                };
                is_rough |=
                    measure.between(knots.iter().map(term).sum(), values[index]) > NEGLIGIBLE;
            }
        });
        is_rough
    }
}

fn changing_axes(samples: &ArrayD<f64>) -> Axes {
    let changes = |&axis: &usize| {
        let first = samples.index_axis(Axis(axis), 0);
        samples.axis_iter(Axis(axis)).any(|other| other != first)
    };
    (0..samples.ndim())
        .filter(changes)
        .map(|axis| 1 << axis)
        .sum()
}
