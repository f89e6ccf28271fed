//! Measures a grid's error against a coarser one, and refines the grid where that is too large.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Solver;
use super::context::{Context, Stage};
use super::on_grid::{Answer, OnGrid};
use crate::design::{Companion, is_automatic};
use crate::error::{Error, Result};
use crate::grid::{Design, distance, indices, shifted};
use crate::options::Event;
use crate::problem::{Point, SourceShape, SourceTerm};

const MOST_REFINEMENTS: usize = 3;
/// The nodes and the receivers that the two grids are compared at.
const MOST_NODES: usize = 3000;
const MOST_RECEIVERS: usize = 256;
/// Two fields that differ by more than this are too far apart to tell how fast they converge.
const SATURATED: f64 = 0.5;
/// Grids may agree at a jump by chance, so this much of the error expected there always counts.
const LEAST_SHARE: f64 = 0.4;

/// The grid that a solver has settled on. With it another solver of the same problem, on another
/// rank or in a resumed run, gets the same operator without measuring anything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GridChoice {
    pub(super) design: Option<Design>,
    pub(super) measured_error: Option<f64>,
}

impl GridChoice {
    /// The grid of release 1, which took a rough medium's values at the nodes.
    pub fn of_release_1() -> Self {
        Self {
            design: None,
            measured_error: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verification {
    /// Nothing depends on the grid yet.
    MayRefine,
    /// The user holds modes or fields of this grid.
    MayMeasure,
    /// With the error at the highest frequency, if it was measured.
    Done(Option<f64>),
}

impl Solver {
    /// Leaves the highest frequency selected, and the first source's solution in `first_answer`.
    pub(super) fn measure_and_refine(&mut self, may_refine: bool) -> Result<Option<f64>> {
        let Self { context, main, .. } = self;
        let (problem, designer) = (&context.problem, &context.designer);
        let (omega, accuracy) = (problem.highest_omega(), problem.grid.accuracy);
        main.select_frequency(context, omega)?;
        for round in 0.. {
            let answer = main.solve_sources(context, &[0])?.remove(0);
            let error = context.timed(Stage::Setup, || measure(context, main, &answer))?;
            let Some(error) = error.filter(|&error| error > accuracy) else {
                self.first_answer = Some(answer);
                return Ok(error);
            };
            let remedy = if !is_automatic(problem) {
                "use a finer grid, or leave its size to grid.accuracy"
            } else if !may_refine {
                "the grid is that of the modes or fields in use, so start again with a lower grid.accuracy"
            } else if round == MOST_REFINEMENTS {
                "refining helps too slowly, so move receivers away from sharp features, or set a finer grid.spacing"
            } else if let Some(finer) = affordable(
                context,
                designer.refined(problem, &main.design, error),
                omega,
            )? {
                context.options.tell(Event::Note(format!(
                    "the measured error is {error:.1e}, so the grid is refined from {} to {} unknowns",
                    main.discretisation.operator.unknowns, finer.discretisation.operator.unknowns
                )));
                *main = finer;
                continue;
            } else {
                "a finer grid does not fit in memory, so raise solver.memory_gb or grid.accuracy"
            };
            context.options.warn(format!(
                "the measured error is {error:.1e}, above grid.accuracy = {accuracy}: {remedy}"
            ));
            self.first_answer = Some(answer);
            return Ok(Some(error));
        }
        unreachable!("the last round returns")
    }

    /// The error against the continuum: measured, or else predicted and scaled to what was measured.
    pub(super) fn estimated_error(&self, omega: f64) -> (f64, bool) {
        let predicted = |omega| self.main.predicted_error(&self.context, omega);
        let highest = self.context.problem.highest_omega();
        let (error, is_measured) = match self.verification {
            Verification::Done(Some(measured)) if omega == highest => (measured, true),
            Verification::Done(Some(measured)) => {
                // Both have errors that the other does not see, so a good measurement proves less.
                let scale = measured / predicted(highest);
                (predicted(omega) * scale.max(scale.sqrt()), false)
            }
            _ => (predicted(omega), false),
        };
        (
            error.max(self.main.kink_error(&self.context, omega)),
            is_measured,
        )
    }
}

/// None where the grid cannot be built, or does not fit.
fn build(context: &Context, design: Design, omega: f64) -> Result<Option<OnGrid>> {
    match OnGrid::new(context, design, omega) {
        Err(Error::Input(_) | Error::Overlap(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// The same within the budget for what is optional.
fn affordable(context: &Context, design: Design, omega: f64) -> Result<Option<OnGrid>> {
    Ok(build(context, design, omega)?
        .filter(|finer| finer.planner(context).affords(&finer.frequency.settings)))
}

/// The error of `answer`; None, with a warning, if there is no second solution to compare it with.
fn measure(context: &Context, main: &mut OnGrid, answer: &Answer) -> Result<Option<f64>> {
    let (problem, designer) = (&context.problem, &context.designer);
    if !answer.report.converged {
        return Ok(None);
    }
    if main.frequency.held.is_none() {
        // It is cheap to set up again, and its memory is then free for the second grid.
        main.frequency.iteration = None;
    }
    for companions in designer.companions(problem, &main.design) {
        let mut errors = Vec::new();
        for companion in companions {
            errors.extend(error_against(context, main, answer, &companion)?);
        }
        if let Some(measured) = errors.into_iter().reduce(f64::max) {
            let expected = designer.errors(problem, &main.design, main.frequency.omega());
            let least = LEAST_SHARE * expected.roughness.min(problem.grid.accuracy);
            let error = measured.max(least).hypot(main.unmeasured_error(context));
            return Ok(Some(error));
        }
    }
    context.options.warn("grid.verify: no second grid could be solved, so the error is only predicted, and may exceed grid.accuracy");
    Ok(None)
}

/// The error of `answer` as one other grid shows it; None if that cannot be solved.
fn error_against(
    context: &Context,
    main: &OnGrid,
    answer: &Answer,
    companion: &Companion,
) -> Result<Option<f64>> {
    let quiet = context.for_first_source();
    let Some(mut second) = build(&quiet, companion.design, main.frequency.omega())? else {
        return Ok(None);
    };
    let other = second.solve_sources(&quiet, &[0])?.remove(0);
    Ok(other.report.converged.then(|| {
        let comparison = Comparison {
            context,
            grids: [main, &second],
            answers: [answer, &other],
        };
        match comparison.difference() {
            difference if difference > SATURATED => difference / companion.excess.min(1.0),
            difference => difference / companion.excess,
        }
    }))
}

/// Points of a disk or a ball around the origin: along the axes, and towards the corners.
fn offsets_within(radius: f64, dim: usize) -> Vec<Point> {
    const STEPS: [f64; 8] = [0.25, -0.25, 0.5, -0.5, 0.75, -0.75, 1.0, -1.0];
    let along = |axis| STEPS.map(|step| shifted([0.0; 3], axis, step * radius));
    let towards = |corner: usize| {
        let sign = |k: usize| f64::from(k < dim) * [1.0, -1.0][corner >> k & 1];
        [0.6, 1.0].map(|step| [0, 1, 2].map(|k| sign(k) * step * radius / (dim as f64).sqrt()))
    };
    (0..dim)
        .flat_map(along)
        .chain((0..1 << dim).flat_map(towards))
        .collect()
}

/// The first source's solution on the main grid, and on a second.
struct Comparison<'a> {
    context: &'a Context,
    grids: [&'a OnGrid; 2],
    answers: [&'a Answer; 2],
}

impl Comparison<'_> {
    fn difference(&self) -> f64 {
        self.of_fields().max(self.at_receivers())
    }

    fn value(&self, which: usize, point: Point) -> Option<Complex64> {
        let (grid, operator) = (
            &self.grids[which].discretisation.grid,
            &self.grids[which].discretisation.operator,
        );
        let probe = operator.probe(&self.context.problem, grid, point)?;
        Some(operator.read(grid, &probe, &self.answers[which].parts))
    }

    /// The distance to the nearest source that has a place, where a field may be singular.
    fn clearance(&self, point: Point) -> f64 {
        let terms = self.context.problem.sources[0].terms.iter();
        let distances = terms.filter_map(|term| term.shape.distance_to(point));
        distances.fold(f64::INFINITY, f64::min)
    }

    fn wavelength(&self) -> f64 {
        let designer = &self.context.designer;
        let shortest = TAU / designer.terrain.wavenumber(self.grids[0].frequency.omega());
        shortest.min(designer.sketch.bounds.extent() / 4.0)
    }

    /// Relative, in L2 away from the source.
    fn of_fields(&self) -> f64 {
        /// Wavelengths around a source, over which its weights settle.
        const AWAY: f64 = 1.5;
        let discretisation = &self.grids[0].discretisation;
        let density = MOST_NODES as f64 / discretisation.operator.unknowns as f64;
        let mut points = Vec::new();
        for patch in &discretisation.grid.patches {
            let nodes = indices(patch.without_layer()).enumerate();
            let chosen = nodes.filter(|&(n, index)| {
                crate::device::noise(7, n).abs() < density && patch.is_unknown(index)
            });
            points.extend(chosen.map(|(_, index)| patch.position(index)));
        }
        let squares = |&point: &Point| {
            let (fine, coarse) = (self.value(0, point)?, self.value(1, point)?);
            (self.clearance(point) > AWAY * self.wavelength())
                .then(|| [(fine - coarse).norm_sqr(), fine.norm_sqr()])
        };
        let squares: Vec<[f64; 2]> = points.par_iter().filter_map(squares).collect();
        let [difference, field] = [0, 1].map(|n| squares.iter().map(|pair| pair[n]).sum::<f64>());
        if field > 0.0 {
            (difference / field).sqrt()
        } else {
            0.0
        }
    }

    /// The largest, each against the field around it.
    fn at_receivers(&self) -> f64 {
        /// Nearer than this many wavelengths a receiver is at the source, and has no right value.
        const COINCIDENT: f64 = 1e-3;
        /// Beside the strongest field, less than this is lost in the iteration's error.
        const FAINTEST: f64 = 1e-6;
        let (problem, [fine, coarse]) = (&self.context.problem, self.answers);
        let strongest = fine
            .parts
            .iter()
            .flatten()
            .fold(0.0, |most: f64, value| most.max(value.abs()));
        let wavelength = self.wavelength();
        // Behind a dense wall, the loud side should count as little as it can.
        let has_barriers = self.grids[0].discretisation.operator.has_barriers();
        let offsets = offsets_within(
            wavelength * if has_barriers { 0.5 } else { 1.0 },
            problem.dim,
        );
        let relative = |index: usize| {
            let point = problem.receivers[index];
            let around = offsets
                .iter()
                .map(|offset| [0, 1, 2].map(|k| point[k] + offset[k]));
            let field = around
                .filter_map(|point| self.value(0, point))
                .map(Complex64::norm);
            let field = field
                .fold(fine.receivers[index].norm(), f64::max)
                .max(FAINTEST * strongest);
            let is_here = |term: &SourceTerm| matches!(term.shape, SourceShape::Point { at } if distance(at, point) < COINCIDENT * wavelength);
            let is_comparable = field > 0.0 && !problem.sources[0].terms.iter().any(is_here);
            is_comparable.then(|| (fine.receivers[index] - coarse.receivers[index]).norm() / field)
        };
        let count = problem.receivers.len();
        (0..count)
            .into_par_iter()
            .step_by(count / MOST_RECEIVERS + 1)
            .filter_map(relative)
            .reduce(|| 0.0, f64::max)
    }
}
