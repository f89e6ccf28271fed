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

    /// The second grids to try: a coarser one, and a finer one for where there can be none.
    pub fn companions(
        &self,
        problem: &Problem,
        design: &Design,
    ) -> impl Iterator<Item = Companion> {
        // Stencils of fixed order lose to dispersion what they must lose to the jumps.
        let orders = move |factor: f64| {
            let order = self.convergence_order(problem, design, factor);
            match design.scheme {
                Scheme::Sbp { .. } => [order, smooth_order(design.scheme)],
                Scheme::Fitted { .. } => [order; 2],
            }
        };
        // A filtered medium errs alike wherever its jumps fall, so a nearer grid tells as much.
        let is_filtered = self.is_filtered(problem, design);
        let caution = if is_filtered || !self.terrain.is_rough() {
            1.0
        } else {
            CAUTION
        };
        let factor = ERROR_RATIO.powf(1.0 / orders(FILTERED_STRETCH)[1]).clamp(
            LEAST_STRETCH,
            if is_filtered { FILTERED_STRETCH } else { 2.0 },
        );
        [factor, 1.0 / factor]
            .into_iter()
            .filter_map(move |factor| {
                let other = self.stretched(problem, design, factor);
                let stretch =
                    self.longest_spacing(problem, &other) / self.longest_spacing(problem, design);
                let [gentlest, steepest] = orders(factor);
                let excess = caution * (stretch.powf(gentlest.midpoint(steepest)) - 1.0).abs();
                (excess > LEAST_EXCESS).then_some(Companion {
                    design: other,
                    excess,
                })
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
