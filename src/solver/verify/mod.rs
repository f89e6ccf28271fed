//! Measures a grid's error against coarser ones, and refines the grid where that is too large.
//!
//! The grid is first tried at the highest frequency, before any result is given out. Each other
//! frequency is measured when it is solved. If one of those misses, a caller that can start again
//! gets a finer grid, and any other a warning.

pub(super) mod advice;
mod compare;
mod measure;
mod modes;
mod second;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

pub(super) use measure::{MOST_ALONE, Measurements, Station};
pub(super) use second::{error_from, unless_refused};

use super::context::{Context, Stage};
use super::solving::OnGrid;
use super::{Solver, discretise, in_pool, plan, settle_on};
use crate::design::is_automatic;
use crate::error::{Error, Result, refuse};
use crate::grid::Design;
use crate::options::Event;
use crate::report::FrequencyReport;

const MOST_REFINEMENTS: usize = 4;
pub(super) const UNMEASURED: &str = "grid.verify: no second grid could be solved, so the error is only predicted, and may exceed grid.accuracy";
const RIGID_BODIES: &str = ". A material that stands for a rigid or soft body converges slowly, and rings inside; make it an [[obstacle]]";

/// The grid that a solver has settled on. With it another solver of the same problem, on another
/// rank or in a resumed run, gets the same operator without trying any other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GridChoice {
    design: Option<Design>,
    measured_error: Option<f64>,
    /// The ω of that error; None for the highest.
    #[serde(default)]
    measured_at: Option<f64>,
    /// None where the grid must stay.
    #[serde(default)]
    refinements: Option<usize>,
}

impl GridChoice {
    /// The grid of release 1, which took a rough medium's values at the nodes.
    pub fn of_release_1() -> Self {
        Self {
            design: None,
            measured_error: None,
            measured_at: None,
            refinements: None,
        }
    }
}

/// Why a grid cannot be refined.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hold {
    Stated,
    InUse,
    ResultsGiven,
    Taken,
    Slow,
    Rounding,
    Unsolved,
    Memory,
}

impl Hold {
    fn remedy(self) -> &'static str {
        match self {
            Self::Stated => "use a finer grid, or leave its size to grid.accuracy",
            Self::InUse => {
                "the grid is that of the modes or fields in use, so start again with a lower grid.accuracy"
            }
            Self::ResultsGiven => {
                "results on this grid have been given out, so start again and call `verify` first"
            }
            Self::Taken => {
                "the grid is that of an earlier run, so start afresh, or set a finer grid.spacing"
            }
            Self::Slow => {
                "refining helps too slowly, so move receivers away from sharp features, or set a finer grid.spacing"
            }
            Self::Rounding => {
                "a finer grid gives no better modes, so ask for fewer or nearer ones, or set solver.precision = \"f64\""
            }
            Self::Unsolved => {
                "a finer grid could not be solved, so raise grid.accuracy, or set a grid.spacing and see why"
            }
            Self::Memory => {
                "a grid that is fine enough does not fit in memory, so raise solver.memory_gb or grid.accuracy"
            }
        }
    }
}

/// What is measured.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Fields,
    Modes,
}

pub(super) struct Verification {
    /// Whether errors are measured at all.
    pub is_on: bool,
    /// The frequency that the grid was tried at, once it has been.
    tried_at: Option<f64>,
    hold: Option<Hold>,
    refinements: usize,
    /// Whether the caller will ask for a finer grid after solving, so that a miss needs no warning yet.
    is_reviewed: bool,
    /// The largest error that has been warned of.
    warned: f64,
    pub measurements: Measurements,
    /// The errors of eigenfrequencies, by the bits of the ω that they were sought at.
    of_modes: HashMap<u64, f64>,
}

impl Verification {
    pub fn new(context: &Context, main: &OnGrid, is_on: bool) -> Self {
        Self {
            is_on,
            tried_at: None,
            hold: match main.has_basis() {
                _ if !is_automatic(&context.problem) => Some(Hold::Stated),
                true => Some(Hold::InUse),
                false => None,
            },
            refinements: 0,
            is_reviewed: false,
            warned: 0.0,
            measurements: Measurements::default(),
            of_modes: HashMap::new(),
        }
    }

    pub fn hold(&mut self, cause: Hold) {
        self.hold.get_or_insert(cause);
    }

    /// Whether nothing depends on the grid yet.
    pub fn is_free(&self) -> bool {
        self.hold.is_none() && self.tried_at.is_none()
    }
}

impl Solver {
    /// Does all that `grid.verify` asks for: measures the error at every frequency, and refines the
    /// grid until it meets the accuracy. That changes the plan and the meshes, which then stay.
    ///
    /// Without this call, the grid is tried only at the highest frequency before it is used, and a
    /// miss at another is warned of. To measure a list without solving it twice, see
    /// [`Self::begin_verifying`]. The grid also stays once modes have been found or loaded, or
    /// right-hand sides given at its nodes.
    ///
    /// # Errors
    /// It fails [as any work may](Solver#errors).
    pub fn verify(&mut self) -> Result<()> {
        self.begin_verifying()?;
        while self.verification.is_on {
            self.keeping_frequency(|solver| {
                if solver.verification.measurements.worst().is_none() {
                    solver.try_band()?;
                }
                for index in solver.frequency_order().to_vec() {
                    let omega = solver.context.problem.omegas[index];
                    if solver.verification.measurements.error(omega).is_none() {
                        solver.measure_at(omega, false)?;
                    }
                }
                Ok(())
            })?;
            if !self.finish_verifying(&[])? {
                break;
            }
        }
        self.verification.is_reviewed = false;
        self.verification.hold(Hold::ResultsGiven);
        Ok(())
    }

    /// Tries the grid at the highest frequency, and may refine it. The other frequencies are measured
    /// as they are solved; call [`Self::finish_verifying`] after them.
    ///
    /// # Errors
    /// It fails [as any work may](Solver#errors).
    pub fn begin_verifying(&mut self) -> Result<()> {
        self.verification.is_reviewed = true;
        self.try_grid()
    }

    /// Returns true if some frequency missed the accuracy, and the grid has been refined for it: all
    /// must then be solved again, and this called again. A miss that stays is warned of.
    ///
    /// `others` are reports of solves on this grid that other solvers made.
    ///
    /// # Errors
    /// It fails [as any work may](Solver#errors).
    pub fn finish_verifying(&mut self, others: &[FrequencyReport]) -> Result<bool> {
        for report in others.iter().filter(|report| report.error_is_measured) {
            let error = report.estimated_error.unwrap_or(0.0);
            self.verification.measurements.note(report.omega, error);
        }
        let design = self.main.design;
        if let Some((omega, _)) = self.verification.measurements.worst() {
            self.keeping_frequency(|solver| solver.refine_at(omega, false, Subject::Fields))?;
        }
        let is_refined = self.main.design != design;
        if !is_refined {
            self.verification.is_reviewed = false;
            self.verification.hold(Hold::ResultsGiven);
        }
        Ok(is_refined)
    }

    /// The grid as it stands, for [`Self::use_grid`].
    pub fn grid_choice(&self) -> GridChoice {
        let Verification {
            tried_at,
            hold,
            refinements,
            measurements,
            ..
        } = &self.verification;
        GridChoice {
            design: Some(self.main.design),
            measured_error: tried_at.and_then(|omega| measurements.error(omega)),
            measured_at: *tried_at,
            refinements: hold.is_none().then_some(*refinements),
        }
    }

    /// Takes the grid that another solver of this problem settled on, in place of trying its own.
    /// If that is another grid, the first frequency is selected.
    ///
    /// # Errors
    /// It fails [as any work may](Solver#errors).
    pub fn use_grid(&mut self, choice: &GridChoice) -> Result<()> {
        let Context {
            problem, designer, ..
        } = &self.context;
        let design = (choice.design).map_or_else(|| designer.of_release_1(problem), Ok)?;
        if design != self.main.design {
            if !designer.admits(problem, &design) {
                refuse!("the stored choice of grid does not belong to this problem");
            }
            self.move_to(design)?;
        }
        if !design.is_averaged && self.context.designer.terrain.is_rough() {
            self.context.options.warn("this run goes on with release 1's operator, which samples the medium's jumps at the nodes and may miss grid.accuracy by far; start afresh to average them");
        }
        let omega = (choice.measured_at).unwrap_or(self.context.problem.highest_omega());
        let verification = &mut self.verification;
        verification.tried_at = Some(omega);
        match choice.refinements {
            Some(count) => verification.refinements = count,
            None => verification.hold(Hold::Taken),
        }
        if let Some(error) = choice.measured_error {
            verification.measurements.learn(omega, error);
        }
        Ok(())
    }

    /// Builds and plans another grid, and selects the first frequency.
    pub(super) fn move_to(&mut self, design: Design) -> Result<()> {
        let context = &self.context;
        (self.main, (self.plan, self.sweep, self.route)) = in_pool(|| {
            let build = || discretise(&context.problem, &context.designer, &design);
            settle_on(context, design, context.timed(Stage::Setup, build)?)
        })?;
        self.verification.measurements = Measurements::default();
        Ok(())
    }

    /// Runs `work`, which may change the grid and the frequency, and selects the frequency again.
    pub(super) fn keeping_frequency(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<()> + Send,
    ) -> Result<()> {
        in_pool(|| {
            let selected = self.main.frequency.omega();
            let outcome = work(self);
            self.main.select_frequency(&self.context, selected)?;
            outcome
        })
    }

    /// Settles the grid, unless that is done, so that results on it can be given out.
    pub(super) fn try_grid(&mut self) -> Result<()> {
        self.focus_arrays()?;
        let omega = self.context.problem.highest_omega();
        if self.verification.tried_at.is_none() && self.verification.is_on {
            self.keeping_frequency(|solver| solver.refine_at(omega, true, Subject::Fields))?;
        }
        self.verification.tried_at.get_or_insert(omega);
        if !self.verification.is_reviewed {
            self.verification.hold(Hold::ResultsGiven);
        }
        Ok(())
    }

    fn measure_at(&mut self, omega: f64, keeps: bool) -> Result<()> {
        self.main.select_frequency(&self.context, omega)?;
        // Answers that are kept join the sweep's basis when they are asked for.
        match keeps {
            true => self.sweep.leave(),
            false => drop(self.sweep.enter(&self.context, &self.main)),
        }
        let (mut station, measurements) = self.station();
        measurements.measure_all(&mut station, keeps)
    }

    pub(super) fn station(&mut self) -> (Station<'_>, &mut Measurements) {
        let Self {
            context,
            main,
            sweep,
            verification,
            ..
        } = self;
        (
            Station {
                context,
                main,
                sweep,
            },
            &mut verification.measurements,
        )
    }

    /// The error at ω, which is measured first if the grid `is_new`.
    fn error_of_fields(&mut self, omega: f64, is_new: bool) -> Result<Option<f64>> {
        let problem = &self.context.problem;
        if is_new
            && self
                .route
                .frequencies
                .iter()
                .any(|&index| problem.omegas[index] == omega)
        {
            // A pulse measures few sources as it answers them, so there is nothing to gain by trying first.
            if !(self.verification.is_reviewed
                && self.verification.measurements.takes_each(problem))
            {
                self.try_band()?;
            }
            self.verification.tried_at = Some(omega);
            return Ok(self.verification.measurements.worst().map(|it| it.1));
        }
        if is_new {
            self.measure_at(omega, true)?;
            self.verification.tried_at = Some(omega);
        }
        Ok(self.verification.measurements.error(omega))
    }

    /// The same for the eigenfrequencies around ω.
    fn error_of_modes(&mut self, omega: f64) -> Result<Option<f64>> {
        let Self {
            context,
            main,
            verification,
            ..
        } = self;
        main.select_frequency(context, omega)?;
        main.find_modes(context)?;
        if let Some(&error) = verification.of_modes.get(&omega.to_bits()) {
            return Ok(Some(error));
        }
        let error = context.timed(Stage::Setup, || modes::eigenfrequency_error(context, main))?;
        match error {
            Some(error) => drop(verification.of_modes.insert(omega.to_bits(), error)),
            None => context.options.warn("grid.verify: no second grid could find these modes, so their error may exceed grid.accuracy"),
        }
        Ok(error)
    }

    /// Finds the selected frequency's modes, on a grid that meets the accuracy in their eigenfrequencies.
    pub(super) fn find_measured_modes(&mut self) -> Result<()> {
        if self.context.problem.grid.verify == Some(false) {
            self.verification.hold(Hold::InUse);
            return in_pool(|| self.main.find_modes(&self.context));
        }
        if self.verification.is_free() {
            let highest = self.context.problem.highest_omega();
            self.keeping_frequency(|solver| solver.refine_at(highest, true, Subject::Modes))?;
        }
        self.verification.hold(Hold::InUse);
        in_pool(|| self.refine_at(self.main.frequency.omega(), true, Subject::Modes))
    }

    /// Refines the grid until its error at ω meets the accuracy, or warns.
    fn refine_at(&mut self, omega: f64, mut is_new: bool, subject: Subject) -> Result<()> {
        let mut before: Option<(Design, f64)> = None;
        while let Some(error) = match subject {
            Subject::Fields => match self.error_of_fields(omega, is_new)? {
                None if before.is_some() && self.verification.measurements.has_failed() => {
                    Some(f64::INFINITY)
                }
                found => found,
            },
            Subject::Modes => match self.error_of_modes(omega) {
                Err(Error::NotConverged(_)) if before.is_some() => Some(f64::INFINITY),
                found => found?,
            },
        } {
            if error <= self.context.problem.grid.accuracy {
                break;
            }
            // A field's error may rise on the way to a resonance, but an eigenfrequency's only by rounding.
            if let Some((design, _)) = before
                .take()
                .filter(|it| subject == Subject::Modes && it.1 < error || error.is_infinite())
            {
                self.verification.hold(if subject == Subject::Modes {
                    Hold::Rounding
                } else {
                    Hold::Unsolved
                });
                self.verification.of_modes.clear();
                self.move_to(design)?;
                continue;
            }
            before = Some((self.main.design, error));
            let Some(finer) = self.finer(omega, error)? else {
                self.warn_of(omega, error);
                break;
            };
            self.context.options.tell(Event::Note(format!(
                "the measured error is {error:.1e} at {}, so the grid is refined from {} to {} unknowns",
                self.context.problem.name_frequency(omega),
                self.main.discretisation.operator.unknowns,
                finer.discretisation.operator.unknowns
            )));
            (self.plan, self.sweep, self.route) = plan(&self.context, &finer)?;
            self.main = finer;
            self.verification.refinements += 1;
            self.verification.measurements = Measurements::default();
            self.verification.of_modes.clear();
            is_new = true;
        }
        Ok(())
    }

    /// The next grid for this error. If there is none, the verification holds the cause.
    fn finer(&mut self, omega: f64, error: f64) -> Result<Option<OnGrid>> {
        let Self {
            context,
            main,
            verification,
            ..
        } = self;
        if verification.refinements >= MOST_REFINEMENTS {
            verification.hold(Hold::Slow);
        }
        let (problem, designer) = (&context.problem, &context.designer);
        let shrink =
            designer.needed_shrink(problem, &main.design, omega, problem.grid.accuracy / error);
        let needed = main.planner(context).resident() * shrink.powi(-(problem.dim as i32));
        if !context.allowance().affords(needed) {
            verification.hold(Hold::Memory);
        }
        if verification.hold.is_some() {
            return Ok(None);
        }
        (main.frequency.iteration, self.pulse_grid) = (None, None);
        let design = designer.refined(problem, &main.design, omega, error);
        let finer = unless_refused(OnGrid::new(context, design, omega))?
            .filter(|finer| finer.planner(context).affords(&finer.frequency.settings));
        if finer.is_none() {
            verification.hold(Hold::Memory);
        }
        Ok(finer)
    }

    /// Warns of a miss at the selected frequency, unless a finer grid may still mend it.
    pub(super) fn warn_of_miss(&mut self) {
        let omega = self.main.frequency.omega();
        if let Some(error) = self.verification.measurements.error(omega) {
            self.warn_of(omega, error);
        }
    }

    /// The same at the frequency that errs most.
    pub(super) fn warn_of_worst(&mut self) {
        if let Some((omega, error)) = self.verification.measurements.worst() {
            self.warn_of(omega, error);
        }
    }

    fn warn_of(&mut self, omega: f64, error: f64) {
        let (problem, verification) = (&self.context.problem, &mut self.verification);
        let accuracy = problem.grid.accuracy;
        if let Some(hold) = verification
            .hold
            .filter(|_| error > accuracy.max(verification.warned))
        {
            verification.warned = error;
            let is_costly = matches!(hold, Hold::Slow | Hold::Memory);
            let cause = match is_costly && self.context.designer.terrain.has_strong_contrast() {
                true => RIGID_BODIES,
                false => "",
            };
            self.context.options.warn(format!(
                "the measured error is {error:.1e} at {}, above grid.accuracy = {accuracy}: {}{cause}",
                problem.name_frequency(omega),
                hold.remedy()
            ));
        }
    }

    /// The error against the continuum, and whether it was measured and not predicted.
    pub(super) fn estimated_error(&self, omega: f64) -> (f64, bool) {
        let Verification {
            measurements,
            of_modes,
            ..
        } = &self.verification;
        match measurements
            .error(omega)
            .or(of_modes.get(&omega.to_bits()).copied())
        {
            Some(error) => (error, true),
            None => (
                self.main.predicted_errors(&self.context, omega).total(),
                false,
            ),
        }
    }
}
