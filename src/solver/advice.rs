//! What the user should know before a long run.

use std::f64::consts::TAU;

use super::context::Context;
use super::discretisation::Discretisation;
use super::on_grid::OnGrid;
use crate::design::is_automatic;
use crate::options::Event;
use crate::problem::{Point, Resolution, SourceShape};

/// Format 2 is mentioned where it would take this many times less work.
const WORTH_A_HINT: f64 = 5.0;

impl OnGrid {
    pub fn advise(&self, context: &Context) {
        let (problem, options) = (&context.problem, &context.options);
        let follows_the_rule = problem.follows_the_first_rule();
        let warning = match follows_the_rule {
            true => self
                .coarseness_warning(context)
                .or_else(|| self.roughness_warning(context)),
            false => self.accuracy_warning(context),
        };
        (warning.into_iter().chain(self.kink_warning(context)))
            .for_each(|warning| options.warn(warning));
        let wants_modes = problem.deflation.modes.is_some_and(|modes| modes > 0)
            || problem.deflation.basis.is_some();
        if problem.has_absorbing_side() && wants_modes {
            options.warn(
                "a domain with absorbing sides has no modes to deflate, so [deflation] is ignored",
            );
        }
        let saving = if follows_the_rule {
            context.designer.saving_by_fit(problem, &self.design)
        } else {
            1.0
        };
        if saving >= WORTH_A_HINT {
            options.tell(Event::Note(format!(
                "hint: with format = 2 and no grid.order, cells or spacing, the same error would take about 1/{saving:.0} of the work"
            )));
        }
    }

    /// Format 1's rule is cautious, so a grid that the user chose may fall well short of it unremarked.
    fn coarseness_warning(&self, context: &Context) -> Option<String> {
        let (keys, omega) = (&context.problem.grid, context.problem.highest_omega());
        let has = self.discretisation.points_per_wavelength(omega);
        let needed = |error: f64| self.discretisation.points_needed(omega, error);
        (keys.resolution != Resolution::Rule && has < needed((10.0 * keys.accuracy).min(0.1))).then(|| {
            format!(
                "the grid is too coarse: it has {has:.1} points per wavelength at {}, and an error of {} at order {} needs {:.1}",
                context.problem.name_frequency(omega),
                keys.accuracy,
                self.design.scheme.order(),
                needed(keys.accuracy)
            )
        })
    }

    /// That rule knows nothing of jumps, or of waves that damping shortens.
    fn roughness_warning(&self, context: &Context) -> Option<String> {
        /// Of the accuracy, which the rule has already spent on dispersion.
        const NOTICEABLE: f64 = 0.1;
        let (problem, designer) = (&context.problem, &context.designer);
        let (omega, accuracy) = (problem.highest_omega(), problem.grid.accuracy);
        let errors = designer.errors(problem, &self.design, omega);
        let cause = if designer.needs_verifying(problem) {
            return None;
        } else if errors.roughness > NOTICEABLE * accuracy {
            "the medium has jumps"
        } else if designer.terrain.damping[1] > omega && errors.dispersion > accuracy {
            "heavy damping shortens the waves"
        } else {
            return None;
        };
        Some(format!(
            "{cause}, so the error may exceed grid.accuracy = {accuracy}; grid.verify = true measures it, and format = 2 sizes the grid for it"
        ))
    }

    /// The error at the sources and receivers that lie in a jump of a sampled density. It falls so
    /// slowly that a second grid hardly shows it.
    pub(super) fn kink_error(&self, context: &Context, omega: f64) -> f64 {
        /// Waves meet the jump at all angles.
        const ACROSS: f64 = 0.7;
        const MOST_POINTS: usize = 256;
        let (problem, Discretisation { grid, operator, .. }) =
            (&context.problem, &self.discretisation);
        if !context.designer.terrain.has_density_jumps() {
            return 0.0;
        }
        let terms = problem.sources.iter().flat_map(|source| &source.terms);
        let sources = terms.filter_map(|term| match term.shape {
            SourceShape::Point { at } => Some(at),
            _ => None,
        });
        let worst = |points: &[Point]| {
            let points = points.iter().step_by(points.len() / MOST_POINTS + 1);
            points
                .map(|&point| operator.misplacement(problem, grid, point))
                .fold(0.0, f64::max)
        };
        let cells = worst(&Vec::from_iter(sources)).hypot(worst(&problem.receivers));
        ACROSS * cells * TAU / self.discretisation.points_per_wavelength(omega)
    }

    fn kink_warning(&self, context: &Context) -> Option<String> {
        let accuracy = context.problem.grid.accuracy;
        let error = self.kink_error(context, context.problem.highest_omega());
        (error > accuracy).then(|| format!(
            "a source or receiver lies at a jump in the sampled density, where the error may be {error:.1e}, above grid.accuracy = {accuracy}: move it a cell away, or set a finer grid.spacing"
        ))
    }

    fn accuracy_warning(&self, context: &Context) -> Option<String> {
        /// A measurement is to follow, so only a prediction this far out is worth a word.
        const HOPELESS: f64 = 30.0;
        let (problem, accuracy) = (&context.problem, context.problem.grid.accuracy);
        let errors = problem
            .omegas
            .iter()
            .map(|&omega| (self.predicted_error(context, omega), omega));
        let (error, omega) = errors.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let is_measured =
            context.designer.needs_verifying(problem) && omega == problem.highest_omega();
        let remedy = match is_automatic(problem) {
            _ if self.has_basis() => "the grid is the stored basis's, so find the modes again",
            true => {
                "it is at or near a resonance or a duct's cut-off, or past what rounding allows"
            }
            false => "the grid is too coarse, so refine it or leave its size to grid.accuracy",
        };
        (error > accuracy * if is_measured { HOPELESS } else { 1.0 }).then(|| {
            format!(
                "the error at {} may be {error:.1e}, above grid.accuracy = {accuracy}: {remedy}",
                context.problem.name_frequency(omega)
            )
        })
    }
}
