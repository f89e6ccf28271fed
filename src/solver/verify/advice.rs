//! What the user should know before a long run.

use crate::solver::context::Context;

use crate::design::is_automatic;
use crate::options::Event;
use crate::problem::Resolution;
use crate::solver::solving::OnGrid;

/// Format 2 is mentioned where it would take this many times less work.
const WORTH_A_HINT: f64 = 5.0;

pub fn advise(grid: &OnGrid, context: &Context) {
    let (problem, options) = (&context.problem, &context.options);
    let follows_the_rule = problem.follows_the_first_rule();
    let warning = match follows_the_rule {
        true => coarseness_warning(grid, context).or_else(|| roughness_warning(grid, context)),
        false => accuracy_warning(grid, context),
    };
    let of_walls = grid
        .discretisation
        .grid
        .cut()
        .map(|cut| cut.warnings.clone());
    (of_walls.into_iter().flatten().chain(warning)).for_each(|warning| options.warn(warning));
    let wants_modes =
        problem.deflation.modes.is_some_and(|modes| modes > 0) || problem.deflation.basis.is_some();
    if problem.has_absorbing_side() && wants_modes {
        options.warn(
            "a domain with absorbing sides has no modes to deflate, so [deflation] is ignored",
        );
    }
    let saving = if follows_the_rule {
        context.designer.saving_by_fit(problem, &grid.design)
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
fn coarseness_warning(grid: &OnGrid, context: &Context) -> Option<String> {
    let (keys, omega) = (&context.problem.grid, context.problem.highest_omega());
    let has = grid.discretisation.points_per_wavelength(omega);
    let needed = |error: f64| grid.discretisation.points_needed(omega, error);
    (keys.resolution != Resolution::Rule && has < needed((10.0 * keys.accuracy).min(0.1))).then(|| {
            format!(
                "the grid is too coarse: it has {has:.1} points per wavelength at {}, and an error of {} at order {} needs {:.1}",
                context.problem.name_frequency(omega),
                keys.accuracy,
                grid.design.scheme.order(),
                needed(keys.accuracy)
            )
        })
}

/// That rule knows nothing of jumps, or of waves that damping shortens.
fn roughness_warning(grid: &OnGrid, context: &Context) -> Option<String> {
    /// Of the accuracy, which the rule has already spent on dispersion.
    const NOTICEABLE: f64 = 0.1;
    let (problem, designer) = (&context.problem, &context.designer);
    let (omega, accuracy) = (problem.highest_omega(), problem.grid.accuracy);
    let errors = designer.errors(problem, &grid.design, omega);
    let cause = if designer.measures(problem) {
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

/// Where nothing is to be measured, the prediction must do.
fn accuracy_warning(grid: &OnGrid, context: &Context) -> Option<String> {
    let (problem, accuracy) = (&context.problem, context.problem.grid.accuracy);
    if context.designer.measures(problem) {
        return None;
    }
    let errors = (problem.omegas.iter())
        .map(|&omega| (grid.predicted_errors(context, omega).total(), omega));
    let (error, omega) = errors.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let remedy = match is_automatic(problem) {
        _ if grid.has_basis() => "the grid is the stored basis's, so find the modes again",
        true => "it is at or near a resonance or a duct's cut-off, or past what rounding allows",
        false => "the grid is too coarse, so refine it or leave its size to grid.accuracy",
    };
    (error > accuracy).then(|| {
        format!(
            "the error at {} may be {error:.1e}, above grid.accuracy = {accuracy}: {remedy}",
            context.problem.name_frequency(omega)
        )
    })
}
