//! Answers a band of frequencies, and a signal, from one pulse a source.

mod answer;
mod audience;
mod checks;
mod gradient;
mod listen;
mod on_grid;
mod route;
mod second;
mod shot;

use ndarray::Array3;

pub use gradient::BandGradient;
pub(super) use on_grid::PulseGrid;
pub(super) use route::Route;

use super::context::Stage;
use super::{Solution, Solver, in_pool};
use crate::error::{Result, refuse};
use crate::options::Event;
use crate::problem::Source;
use crate::report::FrequencyReport;
use audience::{Audience, Hearing};
use listen::Pulse;
use on_grid::Equation;
use second::Given;
use shot::Shot;

/// What [`Solver::solve_by_pulse`] gives, for a batch of its sources at a time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum BandAnswer {
    /// The traces of `[signal]`. They come before the batch's frequencies.
    #[non_exhaustive]
    Signals {
        /// Indices of the problem's sources.
        sources: Vec<usize>,
        /// By source, [its own receiver](crate::Problem::receivers_of) and sample. Rows of NaN fill up
        /// a source that has fewer than another.
        traces: Array3<f64>,
    },
    /// The solutions at one frequency.
    #[non_exhaustive]
    Frequency {
        /// An index of the problem's frequencies.
        index: usize,
        /// Indices of the problem's sources.
        sources: Vec<usize>,
        /// It has no solves.
        report: Box<FrequencyReport>,
        /// One a source. A field that was not asked for may have no arrays, and where the problem
        /// [states no frequencies](crate::Problem::states_frequencies) there is only the report.
        solutions: Vec<Solution>,
    },
}

type Sink<'a> = dyn FnMut(&Solver, BandAnswer) -> Result<()> + Send + 'a;

impl Solver {
    /// The indices of the frequencies that [`Self::solve_by_pulse`] is planned for. With a signal
    /// there is always one.
    pub fn pulse_frequencies(&self) -> &[usize] {
        &self.route.frequencies
    }

    /// Answers some of [`Self::pulse_frequencies`] and the signal, with one pulse for each of these
    /// sources. Whole fields are given at the frequencies among `fields`.
    ///
    /// A frequency whose waves outlast the pulse is solved for, and is then the selected one. Unless
    /// this call is between [`Self::begin_verifying`] and [`Self::finish_verifying`], the first one
    /// takes further pulses to try the grid.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for an unknown source, or a frequency that no pulse answers, and
    /// otherwise [as any work may](Solver#errors).
    pub fn solve_by_pulse(
        &mut self,
        frequencies: &[usize],
        sources: &[usize],
        fields: &[usize],
        mut sink: impl FnMut(&Self, BandAnswer) -> Result<()> + Send,
    ) -> Result<()> {
        self.begin_solving(sources)?;
        let (pulsed, mut others) = self.divided(frequencies)?;
        in_pool(|| {
            self.try_band_for_many()?;
            for sources in sources.chunks(self.route.batch.max(1)) {
                let unsettled = self.with_pulse_grid(|solver, grid| {
                    solver.answer(grid, &pulsed, sources, fields, &mut sink)
                })?;
                others.extend(&unsettled);
                for index in self.in_solving_order(&others) {
                    self.select_frequency(index)?;
                    let solutions = self.solve_sources(sources)?;
                    let (sources, report) = (sources.to_vec(), self.frequency_report().into());
                    sink(
                        self,
                        BandAnswer::Frequency {
                            index,
                            sources,
                            report,
                            solutions,
                        },
                    )?;
                }
                others.truncate(others.len() - unsettled.len());
            }
            Ok(())
        })
    }

    /// Those of the frequencies that the pulse waits for or is checked at, by rising ω; and the others.
    fn divided(&self, frequencies: &[usize]) -> Result<(Vec<usize>, Vec<usize>)> {
        let problem = &self.context.problem;
        if let Some(index) = frequencies
            .iter()
            .find(|&&index| index >= problem.omegas.len())
        {
            refuse!(
                "there is no frequency {index}: the problem has {}",
                problem.omegas.len()
            );
        }
        let is_answered = self.route.settles || !problem.states_frequencies();
        let pulsed = Vec::from_iter(
            self.route
                .frequencies
                .iter()
                .copied()
                .filter(|it| is_answered && frequencies.contains(it)),
        );
        let others = frequencies
            .iter()
            .copied()
            .filter(|it| !pulsed.contains(it))
            .collect();
        Ok((pulsed, others))
    }

    fn in_solving_order(&self, frequencies: &[usize]) -> Vec<usize> {
        self.frequency_order()
            .iter()
            .copied()
            .filter(|it| frequencies.contains(it))
            .collect()
    }

    /// `work` gives the frequencies that it left. It is not run where no pulse is planned.
    fn with_pulse_grid(
        &mut self,
        work: impl FnOnce(&mut Self, &mut PulseGrid) -> Result<Vec<usize>>,
    ) -> Result<Vec<usize>> {
        if self.route.frequencies.is_empty() {
            return Ok(Vec::new());
        }
        self.main.frequency.iteration = None;
        let mut grid = match self
            .pulse_grid
            .take()
            .filter(|grid| grid.design == self.main.design)
        {
            Some(grid) => grid,
            None => PulseGrid::new(
                &self.context,
                self.main.design,
                self.route.served(),
                Some(&self.main.discretisation),
            )?,
        };
        let left = self
            .context
            .clone()
            .timed(Stage::Solve, || work(self, &mut grid))?;
        if left.is_empty() {
            self.pulse_grid = Some(grid);
        } else if self.route.settles {
            let count = left.len();
            self.context.options.tell(Event::Note(format!("the pulse did not meet the tolerance at {count} of its frequencies, which are solved for")));
        }
        Ok(left)
    }

    /// Measures the grid's error over the band, with pulses of its own.
    pub(super) fn try_band(&mut self) -> Result<()> {
        let (context, route) = (self.context.clone(), self.route.clone());
        let pilots = self
            .verification
            .measurements
            .pilots(&context, &self.main)?;
        let (frequencies, _) = self.divided(&route.frequencies)?;
        let work = |solver: &mut Self, grid: &mut PulseGrid| {
            for sources in pilots.chunks(route.batch) {
                let sources = Vec::from_iter(sources);
                let drives = grid.equation.drives(&context, &sources)?;
                let audience =
                    Audience::new(&context, &grid.equation.discretisation, &sources, None);
                let hearing = Hearing::new(
                    &context,
                    &grid.equation.discretisation,
                    &grid.rig,
                    &audience,
                )?;
                let pulse = Pulse {
                    problem: &context.problem,
                    route: &route,
                    rig: &grid.rig,
                    drives: &drives,
                    hearing: &hearing,
                };
                let shot = Shot::fire(pulse, &frequencies, &[])?;
                solver.measure_shot(&shot, &grid.equation, &audience, &sources, None)?;
            }
            Ok(Vec::new())
        };
        self.with_pulse_grid(work).map(drop)
    }

    /// Few sources are measured as they are answered, and many beforehand as one sum.
    fn try_band_for_many(&mut self) -> Result<()> {
        let (problem, verification) = (&self.context.problem, &self.verification);
        let is_measured = |&index: &usize| {
            verification
                .measurements
                .error(problem.omegas[index])
                .is_some()
        };
        let is_done = self
            .route
            .frequencies
            .iter()
            .filter(|it| is_measured(it))
            .count()
            >= self.route.frequencies.len().min(2);
        match verification.is_on && !is_done && !verification.measurements.takes_each(problem) {
            true => self.try_band(),
            false => Ok(()),
        }
    }

    /// Notes the errors that a second grid shows. `indices` are the sources', unless they are pilots.
    fn measure_shot(
        &mut self,
        shot: &Shot,
        equation: &Equation,
        audience: &Audience,
        sources: &[&Source],
        indices: Option<&[usize]>,
    ) -> Result<()> {
        let (context, measurements) = (&self.context, &mut self.verification.measurements);
        let (problem, top) = (&context.problem, context.problem.highest_omega());
        let omegas = shot.omegas();
        let is_known = |indices| {
            !measurements.takes_each(problem)
                || omegas
                    .iter()
                    .chain([&top])
                    .all(|&omega| measurements.has_tried(omega, indices))
        };
        if !self.verification.is_on || indices.is_some_and(is_known) {
            return Ok(());
        }
        let Shot {
            pulse,
            record,
            signals,
            ..
        } = shot;
        let given = Given {
            main: &self.main,
            pulse,
            record,
            audience,
            sources,
            omegas: &omegas,
            signals,
        };
        let Some(errors) = context.timed(Stage::Setup, || given.errors(context))? else {
            context.options.warn(super::verify::UNMEASURED);
            return Ok(());
        };
        let mut note = |omega: f64, judged_at: f64, error: f64| {
            let expected = self.main.predicted_errors(context, judged_at);
            measurements.note_measured(problem, omega, error, expected, shot.own_error(equation));
        };
        for (place, &omega) in omegas
            .iter()
            .enumerate()
            .filter(|it| shot.has_settled(it.0))
        {
            note(omega, omega, errors[place]);
        }
        if let (Some(signal), Some(&error)) = (&problem.signal, errors.get(omegas.len())) {
            let carriers = if signal.is_alone {
                &problem.omegas[..]
            } else {
                &[top]
            };
            carriers
                .iter()
                .for_each(|&omega| note(omega, signal.leading, error));
        }
        for (_, &omega) in omegas
            .iter()
            .enumerate()
            .filter(|it| shot.has_settled(it.0))
        {
            measurements.mark_tried(omega, indices);
        }
        if !problem.states_frequencies() {
            measurements.mark_tried(top, indices);
        }
        self.warn_of_worst();
        Ok(())
    }
}
