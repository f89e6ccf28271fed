//! What the choice of a grid must know of the medium, found without a grid.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::frame::{Block, Frame};
use super::integrand::Integrand;
use crate::grid::{Bounds, Material, Sampler, Sketch};
use crate::problem::{Axes, Enclosure, Equation, Point, Problem, Scalar};

/// Past this ratio of a across a jump, filtering overshoots and wide weights leak.
pub(crate) const STRONG_CONTRAST: f64 = 3.0;
/// The same for m in a closed domain, whose modes need a positive mass.
pub(super) const STRONG_MASS_CONTRAST: f64 = 7.0;
/// A change of this ratio within `JUMP_WIDTH` wavelengths counts as a jump.
const JUMP: f64 = 1.05;
const JUMP_WIDTH: f64 = 1.0 / 12.0;
/// The narrowest feature that is looked for, over the domain's extent.
const NARROWEST: f64 = 1e-7;
/// Descents from a block to a point in one search.
const MOST_DIVES: usize = 200;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Terrain {
    /// The least and the most. Thin layers count.
    pub speed: [f64; 2],
    /// γ, over all the frequencies.
    pub damping: [f64; 2],
    pub a: [f64; 2],
    pub least_m: f64,
    /// The largest ratios within a twelfth of a wavelength: of (ω² + iωγ)·m, and of a.
    pub mass_contrast: f64,
    pub density_contrast: f64,
    /// The axes of the sketch along which the medium may change.
    pub varies: Axes,
}

fn complex_wavenumber(omega: f64, speed: f64, damping: f64) -> Complex64 {
    (Complex64::new(omega, damping) * omega).sqrt() / speed
}

impl Terrain {
    pub fn of(problem: &Problem, sketch: &Sketch) -> Self {
        let (medium, patch) = (&problem.medium, &sketch.patch);
        let sampler = Sampler::new(problem, std::slice::from_ref(patch));
        let frame = Frame::new(patch, problem.dim, &sampler);
        let search = Search {
            frame: &frame,
            cell_lengths: [0, 1, 2].map(|k| sketch.lengths[k] / (patch.shape[k] - 1).max(1) as f64),
            contains: &|point| sketch.contains(point),
        };
        let speed = search.range(&medium.speed, f64::MIN_POSITIVE);
        let density = search.range(&medium.density, f64::MIN_POSITIVE);
        let loss = search.range(&medium.damping, 0.0);
        // An attenuation α is a damping of 2αc.
        let factor = if medium.is_attenuation {
            2.0 * speed[0]
        } else {
            1.0
        };
        let mut damping = loss.map(|loss| factor * loss);
        if medium.changes_with_frequency() && problem.omegas.len() > 1 {
            let lowest = problem.lowest_omega();
            let [least, most] = search.range(&problem.at_frequency(lowest).medium.damping, 0.0);
            damping = [
                damping[0].min(factor * least),
                damping[1].max(factor * most),
            ];
        }
        let omega = problem.highest_omega();
        let width = JUMP_WIDTH * (TAU * speed[0] / omega).min(sketch.bounds.extent());
        let ratio = |bounds: Enclosure, [least, most]: [f64; 2], shift: f64| {
            (bounds.high.min(most).hypot(shift) / bounds.low.max(least).hypot(shift)).max(1.0)
        };
        let scalars = medium.scalars();
        let contrast = |powers: [i32; 3]| {
            let of = |[c, rho, gamma]: [Enclosure; 3]| {
                let ratios = [
                    ratio(c, speed, 0.0),
                    ratio(rho, density, 0.0),
                    ratio(gamma, loss, omega / factor),
                ];
                let size: f64 = (0..3).map(|n| ratios[n].powi(powers[n])).product();
                // A jump in loss turns ω² + iωγ more than it stretches it, and that reflects too.
                let angle = |value: f64| (value * factor / omega).atan();
                let turn = angle(gamma.high.min(loss[1])) - angle(gamma.low.max(loss[0]));
                size.ln().hypot(f64::from(powers[2]) * turn.max(0.0)).exp()
            };
            search
                .largest(
                    scalars,
                    width,
                    problem.averaging.face_margin(),
                    of,
                    |block, bound| search.is_inside(block).then_some(bound),
                )
                .max(1.0)
        };
        let (mass_powers, density_powers) = match medium.equation {
            Equation::Divergence => ([0, 0, 1], [2, 0, 0]),
            Equation::Acoustic => ([2, 1, 1], [0, 1, 0]),
        };
        let [soft, stiff] = [[speed[0], density[1]], [speed[1], density[0]]]
            .map(|[speed, density]| Material::new(medium.equation, speed, density));
        Self {
            speed,
            damping,
            a: [soft.a, stiff.a],
            least_m: Material::new(medium.equation, speed[1], density[1]).m,
            mass_contrast: contrast(mass_powers),
            density_contrast: contrast(density_powers),
            varies: Integrand::medium(problem, &frame).varying_axes(),
        }
    }

    /// The wavenumber that a grid must resolve at `omega`. Damping turns
    /// it off the real axis, where stencils fit less well.
    pub fn wavenumber(&self, omega: f64) -> f64 {
        let k = complex_wavenumber(omega, self.speed[0], self.damping[1]);
        k.norm() + k.im * k.im / k.norm()
    }

    /// The factors of e for each unit of length by which waves fade everywhere.
    pub fn least_fading(&self, omega: f64) -> f64 {
        complex_wavenumber(omega, self.speed[1], self.damping[0])
            .im
            .abs()
    }

    pub fn is_rough(&self) -> bool {
        self.mass_contrast > JUMP * JUMP || self.has_density_jumps()
    }

    /// Whether a jump may lie within `reach` of a point, along each axis.
    pub fn has_jump_near(
        &self,
        problem: &Problem,
        domain: Bounds,
        point: Point,
        reach: f64,
    ) -> bool {
        let inside = |k: usize, x: f64| x.clamp(domain.min[k], domain.max[k]);
        let corners = [-reach, reach].map(|step| [0, 1, 2].map(|k| inside(k, point[k] + step)));
        let jumps = |scalar: &&Scalar| {
            let bounds = scalar
                .enclose(corners, corners.map(|it| domain.unit(it)))
                .bounds;
            bounds.high > JUMP * bounds.low
        };
        self.is_rough() && problem.medium.scalars()[..2].iter().any(jumps)
    }

    pub fn has_density_jumps(&self) -> bool {
        self.density_contrast > JUMP
    }

    pub fn has_strong_contrast(&self) -> bool {
        self.density_contrast > STRONG_CONTRAST
    }

    /// Whether the contrast is too strong for the low-pass filter.
    pub fn needs_sharing(&self, problem: &Problem) -> bool {
        let has_ballast = problem.has_absorbing_side() && problem.signal.is_none();
        self.has_strong_contrast() || !has_ballast && self.filter_needs_ballast()
    }

    /// Whether filtering may leave a node next to no mass.
    pub fn filter_needs_ballast(&self) -> bool {
        self.mass_contrast > STRONG_MASS_CONTRAST
    }
}

/// The least and the most of a function on one side of a frame.
pub(crate) fn range_on_side(frame: &Frame, scalar: &Scalar, axis: usize, end: usize) -> [f64; 2] {
    let mut side = frame.clone();
    let node = [frame.nodes[axis].start, frame.nodes[axis].end - 1][end];
    side.nodes[axis] = node..node + 1;
    let search = Search {
        frame: &side,
        cell_lengths: [1.0; 3],
        contains: &|_| true,
    };
    search.attained_range(scalar, 0.0)
}

/// Branch and bound over a frame.
pub(super) struct Search<'a> {
    pub frame: &'a Frame<'a>,
    pub cell_lengths: [f64; 3],
    pub contains: &'a dyn Fn(Point) -> bool,
}

struct Candidate {
    bound: f64,
    block: Block,
    /// The axis to split it along; None once it is narrow enough.
    axis: Option<usize>,
}

impl Ord for Candidate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bound.total_cmp(&other.bound)
    }
}

impl PartialOrd for Candidate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Candidate {}

impl Search<'_> {
    fn is_inside(&self, block: &Block) -> bool {
        (self.contains)(self.frame.place(block.middle()).0)
    }

    /// The least and the most of a function's finite values from `floor` up.
    pub fn range(&self, scalar: &Scalar, floor: f64) -> [f64; 2] {
        let whole = self.frame.whole();
        if !scalar.has_formula() {
            let bounds = self.frame.enclose(scalar, &self.frame.region(&whole));
            return [bounds.low, bounds.high];
        }
        self.attained_range(scalar, floor)
    }

    /// The same from values that it takes, where bounds might promise more.
    fn attained_range(&self, scalar: &Scalar, floor: f64) -> [f64; 2] {
        let whole = self.frame.whole();
        let extent = (0..3)
            .map(|k| whole.width(k) * self.cell_lengths[k])
            .fold(0.0, f64::max);
        let [least, most] = [-1.0, 1.0].map(|sign: f64| {
            let bound = |[bounds]: [Enclosure; 1]| (sign * bounds.low).max(sign * bounds.high);
            let attained = |block: &Block, _| {
                let (point, unit) = self.frame.place(block.middle());
                let value = scalar.at(point, unit);
                (value.is_finite() && value >= floor && self.is_inside(block))
                    .then_some(sign * value)
            };
            sign * self.largest([scalar], NARROWEST * extent, 0.0, bound, attained)
        });
        // Each search stops near its goal, so on a nearly flat function they may pass each other.
        match least.is_finite() && least > most {
            true => [most, least],
            false => [least, most],
        }
    }

    /// The most that is `attained` in a block no longer than `width`, given its `bound`, which is
    /// taken over `margin` of the block more.
    fn largest<const N: usize>(
        &self,
        scalars: [&Scalar; N],
        width: f64,
        margin: f64,
        bound: impl Fn([Enclosure; N]) -> f64,
        attained: impl Fn(&Block, f64) -> Option<f64>,
    ) -> f64 {
        let candidate = |block: Block| {
            let region = self.frame.region(&self.frame.widened(&block, margin));
            let bounds = scalars.map(|scalar| self.frame.enclose(scalar, &region));
            let varies = bounds.iter().fold(0, |axes, bounds| axes | bounds.varies);
            let length = |axis: usize| block.width(axis) * self.cell_lengths[axis];
            let axis = (0..self.frame.dim)
                .filter(|&axis| varies >> axis & 1 == 1 && length(axis) > width)
                .max_by(|&a, &b| length(a).total_cmp(&length(b)));
            Candidate {
                bound: bound(bounds),
                block,
                axis,
            }
        };
        // A hole may take the middle of a block that is otherwise inside.
        let quarters = self.frame.whole().halves(0).map(|half| half.halves(1));
        let mut heap: BinaryHeap<_> = quarters.into_iter().flatten().map(candidate).collect();
        let mut best = f64::NEG_INFINITY;
        let beats = |bound: f64, best: f64| bound - 1e-3 * bound.abs().min(f64::MAX) > best;
        for _ in 0..MOST_DIVES {
            let Some(mut here) = heap.pop().filter(|top| beats(top.bound, best)) else {
                break;
            };
            while let Some(axis) = here.axis.filter(|_| beats(here.bound, best)) {
                let [low, high] = here.block.halves(axis).map(candidate);
                let (better, other) = if low >= high {
                    (low, high)
                } else {
                    (high, low)
                };
                heap.push(other);
                here = better;
            }
            match attained(&here.block, here.bound) {
                Some(value) if here.axis.is_none() => best = best.max(value),
                Some(_) => {}
                None => heap.extend(self.pieces_to_retry(&here.block, width).map(candidate)),
            }
        }
        best
    }

    /// The halves of a block whose middle is outside the domain, while it is still large.
    fn pieces_to_retry(&self, block: &Block, width: f64) -> impl Iterator<Item = Block> + use<> {
        const SMALLEST_CELLS: f64 = 4.0;
        let axis = (0..self.frame.dim).max_by(|&a, &b| block.width(a).total_cmp(&block.width(b)));
        let is_large = |&axis: &usize| {
            block.width(axis) > SMALLEST_CELLS
                && block.width(axis) * self.cell_lengths[axis] > width
        };
        axis.filter(is_large)
            .map(|axis| block.halves(axis))
            .into_iter()
            .flatten()
    }
}
