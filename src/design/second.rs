//! Further grids: a coarser one that shows the first one's error, and a finer one that mends it.

use super::Designer;
use crate::grid::{Design, Scheme};
use crate::problem::{Problem, SourceShape};

/// The coarser grid is meant to err this many times as much.
const ERROR_RATIO: f64 = 4.0;
/// Two grids that are nearly the same share their errors.
const LEAST_STRETCH: f64 = 1.15;
const FILTERED_STRETCH: f64 = 1.4;
/// Where a jump falls between nodes changes its error, so less than the whole ratio is counted on.
const CAUTION: f64 = 0.7;
/// At a strong contrast two grids may err alike by chance, so there are two coarser ones. The error
/// falls slowly where the contrast is curved, or a layer is thinner than a cell.
const STRONG_STRETCHES: [f64; 2] = [2.0, 1.45];
const STRONG_ORDER: f64 = 1.25;
/// A grid with few cells to lose may end up too like the first.
const LEAST_EXCESS: f64 = 0.3;
/// A refinement aims at this share of the accuracy, and shrinks the cells by a factor in this range.
const AIM: f64 = 0.6;
const SHRINK: [f64; 2] = [0.5, 0.85];

/// A second grid to compare with.
pub(crate) struct Companion {
    pub design: Design,
    /// The two grids' difference, over the first one's error.
    pub excess: f64,
}

/// The order of a scheme's error in a smooth medium.
fn smooth_order(scheme: Scheme) -> f64 {
    match scheme {
        // Its dispersion is of order 6, and its closures of order 4.
        Scheme::Sbp { order: 6 } => 5.0,
        _ => scheme.order() as f64,
    }
}

impl Designer {
    /// Whether the error should be measured, as its prediction cannot be trusted.
    pub fn needs_verifying(&self, problem: &Problem) -> bool {
        let is_field = |shape: &SourceShape| matches!(shape, SourceShape::Field(_));
        let mut terms = problem.sources.iter().flat_map(|source| &source.terms);
        problem.grid.verify.unwrap_or_else(|| {
            self.terrain.is_rough()
                || self.may_resonate(problem, problem.highest_omega())
                || terms.any(|term| is_field(&term.shape))
        })
    }

    /// The power of the spacing by which the error that is measured changes, when the cells become
    /// `factor` times as long.
    fn convergence_order(&self, problem: &Problem, design: &Design, factor: f64) -> f64 {
        self.roughness_order(problem, design, factor)
            .unwrap_or(smooth_order(design.scheme))
    }

    /// With cells `factor` times as long. In a rough medium a fitted grid gets the radius that keeps
    /// its dispersion, so that only the jumps' error changes.
    fn stretched(&self, problem: &Problem, design: &Design, factor: f64) -> Design {
        let spacing = factor * self.longest_spacing(problem, design);
        let with = |scheme| Design {
            layer_error: design.layer_error,
            ..self.design(problem, scheme, spacing, 1.0)
        };
        if !(design.scheme.is_fitted() && self.terrain.is_rough()) {
            return with(design.scheme);
        }
        let kept =
            self.phase_error(problem, design, problem.highest_omega()) * factor.min(1.0).powi(4);
        self.least_meeting(
            problem,
            self.fitted_schemes(problem).into_iter().map(with),
            kept,
        )
    }

    /// The sets of further grids to try: coarser ones, and a finer one for where there can be none.
    /// The grid of a set that shows the largest error counts.
    pub fn companions(&self, problem: &Problem, design: &Design) -> [Vec<Companion>; 2] {
        let coarser = match self.terrain.has_strong_contrast() {
            true => STRONG_STRETCHES.to_vec(),
            false => vec![self.telling_stretch(problem, design)],
        };
        let finer = vec![1.0 / coarser[0]];
        [coarser, finer].map(|factors| {
            let companion = |&factor: &f64| self.companion(problem, design, factor);
            factors.iter().filter_map(companion).collect()
        })
    }

    /// Stencils of fixed order lose to dispersion what they must lose to the jumps.
    fn gentlest_and_steepest(&self, problem: &Problem, design: &Design, factor: f64) -> [f64; 2] {
        let order = self.convergence_order(problem, design, factor);
        match design.scheme {
            Scheme::Sbp { .. } => [order, smooth_order(design.scheme)],
            Scheme::Fitted { .. } => [order; 2],
        }
    }

    fn telling_stretch(&self, problem: &Problem, design: &Design) -> f64 {
        let [_, steepest] = self.gentlest_and_steepest(problem, design, FILTERED_STRETCH);
        // A filtered medium errs alike wherever its jumps fall, so a nearer grid tells as much.
        let most = match self.is_filtered(problem, design) {
            true => FILTERED_STRETCH,
            false => 2.0,
        };
        ERROR_RATIO.powf(1.0 / steepest).clamp(LEAST_STRETCH, most)
    }

    fn companion(&self, problem: &Problem, design: &Design, factor: f64) -> Option<Companion> {
        let [gentlest, steepest] = self.gentlest_and_steepest(problem, design, factor);
        let (order, caution) = if self.terrain.has_strong_contrast() {
            (STRONG_ORDER, 1.0)
        } else if self.terrain.is_rough() && !self.is_filtered(problem, design) {
            (gentlest.midpoint(steepest), CAUTION)
        } else {
            (gentlest.midpoint(steepest), 1.0)
        };
        let other = self.stretched(problem, design, factor);
        let stretch = self.longest_spacing(problem, &other) / self.longest_spacing(problem, design);
        let excess = caution * (stretch.powf(order) - 1.0).abs();
        (excess > LEAST_EXCESS).then_some(Companion {
            design: other,
            excess,
        })
    }

    /// A grid that should bring the `measured` error within the accuracy, or nearer to it.
    pub fn refined(&self, problem: &Problem, design: &Design, measured: f64) -> Design {
        let accuracy = problem.grid.accuracy;
        let factor = (AIM * accuracy / measured)
            .powf(1.0 / self.convergence_order(problem, design, SHRINK[0].midpoint(SHRINK[1])));
        Design {
            layer_error: design.layer_error.min(self.layer_error(problem, accuracy)),
            ..self.stretched(problem, design, factor.clamp(SHRINK[0], SHRINK[1]))
        }
    }
}
