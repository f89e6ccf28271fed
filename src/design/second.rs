//! Further grids: a coarser one that shows the first one's error, and a finer one that mends it.

use super::error::spoilt_echo;
use super::{DISPERSION_SHARE, Designer};
use crate::grid::fitted::RADII;
use crate::grid::{Design, Scheme, Size};
use crate::problem::{Curve, Domain, Problem, SourceShape, Wall};

/// How many times as long a coarser grid's cells are: at most, and at least, as two grids that are
/// nearly the same share their errors.
const STRETCHES: [f64; 4] = [1.4, 1.3, 1.22, 1.15];
/// Where the error falls slowly two grids may err alike by chance, so there are two coarser ones.
pub(super) const SINGULAR_STRETCHES: [f64; 2] = [2.0, 1.45];
/// The orders that are counted on: at a corner or a strong contrast, where mass is shared among
/// nodes, on a fitted grid that has nothing else to go by, and at most.
const SINGULAR_ORDER: f64 = 1.25;
const SHARED_ORDER: f64 = 2.0;
const FITTED_ORDER: f64 = 3.0;
const STEEPEST_ORDER: f64 = 5.0;
/// A grid with few cells to lose may end up too like the first.
const LEAST_EXCESS: f64 = 0.3;
/// The most that one grid is taken to err more than another by dispersion.
const MOST_DISPERSED: f64 = 4.0;
/// A refinement aims at this share of the accuracy, and shrinks the cells by a factor in this range.
const AIM: f64 = 0.6;
const SHRINK: [f64; 2] = [0.5, 0.85];

impl Designer {
    /// Whether the predicted error is a bound, as it is for points in a uniform box with plain walls.
    pub fn is_predictable(&self, problem: &Problem) -> bool {
        let mut terms = problem.sources.iter().flat_map(|source| &source.terms);
        problem.medium.is_uniform()
            && problem.boundary.impedances.is_empty()
            && problem.walls.is_none()
            && problem.is_fitted()
            && !terms.any(|term| matches!(term.shape, SourceShape::Field(_)))
    }

    pub fn measures(&self, problem: &Problem) -> bool {
        (problem.grid.verify).unwrap_or_else(|| !self.is_predictable(problem))
    }

    /// Whether the field may have a singularity that no grid here follows. A corner that is rounded
    /// by a fraction of a cell counts, and so does that rounding.
    fn is_singular(&self, problem: &Problem) -> bool {
        let outline = match &problem.domain {
            Domain::Outline(curve) => Some(curve),
            _ => None,
        };
        let has_corners = |curve: &Curve| matches!(curve, Curve::Polygon { round: None, .. });
        self.measures.as_ref().is_some_and(|it| it.is_sharp)
            || self.terrain.has_strong_contrast()
            || problem.holes.iter().chain(outline).any(has_corners)
    }

    /// Whether the error along an axis needs cells of its own to show, however short the axis is.
    pub(super) fn has_detail_along(&self, problem: &Problem, axis: usize) -> bool {
        let is_lined = |end| (problem.boundary.impedances).has(Wall::Side { axis, end });
        !matches!(problem.domain, Domain::Box { .. })
            || problem.walls.is_some()
            || self.terrain.varies >> axis & 1 == 1
            || (0..2).any(is_lined)
    }

    /// With cells `factor` times as long.
    fn stretched(&self, problem: &Problem, design: &Design, factor: f64) -> Design {
        let (spacing, fewest) = (
            self.longest_spacing(problem, design),
            design.scheme.fewest_cells(),
        );
        let mut size = self.sketch.divided(problem, factor * spacing, fewest);
        if let (Size::Cells(new), Size::Cells(old)) = (&mut size, design.size) {
            for axis in (0..problem.dim).filter(|&axis| self.has_detail_along(problem, axis)) {
                let cells = old[axis] as f64 / factor;
                new[axis] = fewest.max(if factor > 1.0 {
                    cells.round()
                } else {
                    cells.ceil()
                } as usize);
            }
        }
        Design { size, ..*design }
    }

    /// How many times as long the cells of `other` are, along the axis with detail that changed least.
    fn stretch(&self, problem: &Problem, design: &Design, other: &Design) -> f64 {
        let [own, others] = [design, other].map(|it| self.sketch.spacings(it.size, problem.dim));
        let axes = (0..problem.dim).filter(|&axis| self.has_detail_along(problem, axis));
        let longest = self.longest_spacing(problem, other) / self.longest_spacing(problem, design);
        let ratios = axes.map(|axis| others[axis] / own[axis]).chain([longest]);
        ratios
            .min_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs()))
            .unwrap_or(longest)
    }

    /// The power of the spacing by which the error at `omega` changes between two grids, but for a
    /// fitted stencil's dispersion.
    fn order(&self, problem: &Problem, [design, other]: [&Design; 2], omega: f64) -> f64 {
        match design.scheme {
            _ if self.is_singular(problem) => SINGULAR_ORDER,
            _ if self.terrain.is_rough() && !self.is_filtered(problem, design) => SHARED_ORDER,
            // Order 6 has closures of order 4.
            Scheme::Sbp { order } => STEEPEST_ORDER.min(order as f64),
            Scheme::Fitted { .. } => {
                let [own, others] = [design, other].map(|it| self.roughness(problem, it, omega));
                let spacings = [design, other].map(|it| self.longest_spacing(problem, it));
                let [fine, coarse] =
                    spacings.map(|h| spoilt_echo(self.terrain.wavenumber(omega) * h));
                // A grid that has lost an echo can lose no more of it.
                let ratio = match coarse > fine.max(0.5) && !problem.medium.is_uniform() {
                    true => (others / own).min(coarse / fine),
                    false => others / own,
                };
                match ratio.log(spacings[1] / spacings[0]) {
                    order if order.is_finite() => order.clamp(SHARED_ORDER, STEEPEST_ORDER),
                    _ => FITTED_ORDER,
                }
            }
        }
    }

    /// The error of `other` over that of `design`, but for a fitted stencil's dispersion.
    fn ratio(&self, problem: &Problem, design: &Design, other: &Design, omega: f64) -> f64 {
        (self.stretch(problem, design, other)).powf(self.order(problem, [design, other], omega))
    }

    /// Whether the dispersion of `other` would outweigh all else that a comparison can show.
    fn is_dispersive(
        &self,
        problem: &Problem,
        design: &Design,
        other: &Design,
        omega: f64,
    ) -> bool {
        let dispersion = |it: &Design| self.errors(problem, it, omega).dispersion;
        let allowed = dispersion(design).max(DISPERSION_SHARE * problem.grid.accuracy);
        design.scheme.is_fitted()
            && dispersion(other) > allowed * self.ratio(problem, design, other, omega)
    }

    /// The difference between two grids' answers at `omega`, over the error of the first.
    pub fn excess(&self, problem: &Problem, design: &Design, other: &Design, omega: f64) -> f64 {
        let mut ratio = self.ratio(problem, design, other, omega);
        if self.is_dispersive(problem, design, other, omega) {
            let [own, others] = [design, other].map(|it| self.errors(problem, it, omega).total());
            ratio = ratio.max(MOST_DISPERSED.min(others / own));
        }
        (ratio - 1.0).abs()
    }

    /// The same at a point beside a jump, where the field bends more sharply than any grid can.
    pub fn excess_at_jump(
        &self,
        problem: &Problem,
        design: &Design,
        other: &Design,
        omega: f64,
    ) -> f64 {
        let ratio = self.stretch(problem, design, other).powf(SHARED_ORDER);
        self.excess(problem, design, other, omega)
            .min((ratio - 1.0).abs())
    }

    /// The same size with its own stencil, and then with each wider one that is sound.
    fn widened(&self, problem: &Problem, design: Design) -> Vec<Design> {
        let Scheme::Fitted { radius, wavenumber } = design.scheme else {
            return vec![design];
        };
        let with = |radius| Design {
            scheme: Scheme::Fitted { radius, wavenumber },
            ..design
        };
        let sound = |radii: &mut dyn Iterator<Item = usize>| {
            Vec::from_iter(radii.map(with).filter(|it| self.is_sound(problem, it)))
        };
        let radii = RADII.into_iter();
        match sound(&mut radii.clone().filter(|&other| other >= radius)) {
            none if none.is_empty() => vec![sound(&mut radii.clone()).pop().unwrap_or(design)],
            wider => wider,
        }
    }

    /// The first of these stretches, and its narrowest stencil, whose dispersion hides nothing else.
    fn telling(&self, problem: &Problem, design: &Design, stretches: &[f64]) -> Design {
        let omega = problem.highest_omega();
        let sizes = stretches
            .iter()
            .map(|&factor| self.stretched(problem, design, factor));
        let all = Vec::from_iter(sizes.flat_map(|it| self.widened(problem, it)));
        let first = all
            .iter()
            .find(|other| !self.is_dispersive(problem, design, other, omega));
        *first.or(all.last()).expect("there are stretches")
    }

    /// The sets of further grids to try: coarser ones, and a finer one for where there can be none.
    /// The grid of a set that shows the largest error counts.
    pub fn companions(&self, problem: &Problem, design: &Design) -> [Vec<Design>; 2] {
        let telling = |stretches: &[f64]| self.telling(problem, design, stretches);
        let (mut coarser, most) = match self.is_singular(problem) {
            true => (
                SINGULAR_STRETCHES.map(|it| telling(&[it])).to_vec(),
                SINGULAR_STRETCHES[0],
            ),
            false => (vec![telling(&STRETCHES)], STRETCHES[0]),
        };
        let omega = problem.highest_omega();
        coarser.retain(|other| self.excess(problem, design, other, omega) > LEAST_EXCESS);
        [coarser, vec![self.stretched(problem, design, 1.0 / most)]]
    }

    /// The factor on the cells that would multiply the error at `omega` by `gain`.
    pub fn needed_shrink(&self, problem: &Problem, design: &Design, omega: f64, gain: f64) -> f64 {
        let finer = self.stretched(problem, design, SHRINK[0].midpoint(SHRINK[1]));
        gain.powf(1.0 / self.order(problem, [design, &finer], omega))
    }

    /// A grid that should bring the `measured` error within the accuracy, or nearer to it. The cause
    /// is not known, so the dispersion and the layer's error fall with the rest.
    pub fn refined(&self, problem: &Problem, design: &Design, omega: f64, measured: f64) -> Design {
        let aim = AIM * problem.grid.accuracy;
        let factor = self.needed_shrink(problem, design, omega, aim / measured);
        let finer = self.stretched(problem, design, factor.clamp(SHRINK[0], SHRINK[1]));
        let gain = self.ratio(problem, design, &finer, omega);
        let finer = Design {
            layer_error: gain
                * design
                    .layer_error
                    .min(self.layer_error(problem, problem.grid.accuracy)),
            ..finer
        };
        let phase_error = gain * self.phase_error(problem, design, problem.highest_omega());
        self.least_meeting(
            problem,
            self.widened(problem, finer).into_iter(),
            phase_error,
        )
    }
}
