//! Answers a band of frequencies, and a signal, from one pulse a source.

mod audience;
mod checks;
mod gradient;
mod listen;
mod on_grid;
mod route;
mod second;

use ndarray::{Array1, Array3};
use num_complex::Complex64;

pub use gradient::BandGradient;
pub(super) use on_grid::PulseGrid;
pub(super) use route::Route;

use super::context::{Context, Stage};
use super::results::resampling::Resampling;
use super::results::{Answer, OutputNodes};
use super::{Field, Solution, Solver, in_pool};
use crate::error::{Error, Result, refuse};
use crate::options::Event;
use crate::problem::Source;
use crate::pulse::Turn;
use crate::report::{AnsweredBy, FrequencyReport};
use audience::{Audience, Hearing};
use checks::{Residuals, checked};
use listen::{Pulse, Record, tolerance};
use on_grid::Equation;
use second::Given;

/// What [`Solver::solve_by_pulse`] gives, for a batch of its sources at a time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum BandAnswer {
    /// The traces of `[signal]`. They come before the batch's frequencies.
    #[non_exhaustive]
    Signals {
        /// Indices of the problem's sources.
        sources: Vec<usize>,
        /// By source, receiver and sample.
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

/// One batch's pulse on the main grid.
struct Shot<'a> {
    pulse: Pulse<'a>,
    record: Record<'a>,
    /// The frequencies that it waited for, by rising ω.
    frequencies: &'a [usize],
    signals: Vec<Vec<Vec<f64>>>,
}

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
                let audience = Audience::new(&context, &grid.equation.discretisation, &sources);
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
            design: self.main.design,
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

    fn pulse_report(&self, index: usize, own_error: f64) -> FrequencyReport {
        let (error, error_is_measured) = self.estimated_error(self.context.problem.omegas[index]);
        FrequencyReport {
            answered_by: AnsweredBy::Pulse,
            estimated_error: Some(error.max(own_error)),
            error_is_measured,
            ..self.plan.frequencies[index].clone()
        }
    }

    /// Returns the frequencies that it could not answer.
    fn answer(
        &mut self,
        grid: &mut PulseGrid,
        frequencies: &[usize],
        indices: &[usize],
        fields: &[usize],
        sink: &mut Sink,
    ) -> Result<Vec<usize>> {
        let (context, route) = (&self.context.clone(), &self.route.clone());
        let (problem, PulseGrid { rig, equation, .. }) = (&*context.problem, grid);
        if frequencies.is_empty() && problem.signal.is_none() {
            return Ok(Vec::new());
        }
        let sources = Vec::from_iter(indices.iter().map(|&index| &problem.sources[index]));
        let drives = &equation.drives(context, &sources)?;
        let audience = Audience::new(context, &equation.discretisation, &sources);
        let hearing = &Hearing::new(context, &equation.discretisation, rig, &audience)?;
        let pulse = Pulse {
            problem,
            route,
            rig,
            drives,
            hearing,
        };

        // By place among the frequencies. The first pulse takes all fields if it can, and else those to check.
        let steady = if problem.states_frequencies() {
            frequencies
        } else {
            &[]
        };
        let checked = checked(problem, steady.len());
        let is_wanted =
            |place: &usize| fields.contains(&steady[*place]) || problem.results.beam.is_some();
        let needed = Vec::from_iter(
            (0..steady.len()).filter(|place| is_wanted(place) || checked.contains(place)),
        );
        let first = if needed.len() <= route.fields[0] {
            &needed
        } else {
            &checked[..checked.len().min(route.fields[0])]
        };
        let later = Vec::from_iter(
            needed
                .iter()
                .copied()
                .filter(|place| !first.contains(place)),
        );
        let angle =
            |place: &usize| Complex64::from(rig.timing.angle(problem.omegas[steady[*place]]));
        let fading = Vec::from_iter(problem.signal.iter().flat_map(|signal| {
            let omegas = if signal.is_alone {
                Vec::from_iter(frequencies.iter().map(|&it| problem.omegas[it]))
            } else {
                vec![signal.leading]
            };
            Vec::from_iter(
                omegas
                    .into_iter()
                    .map(|omega| pulse.fading_angle(omega, pulse.fading_for(signal).end)),
            )
        }));
        let shot = Shot::fire(
            pulse,
            frequencies,
            &[Vec::from_iter(first.iter().map(angle)), fading.clone()].concat(),
        )?;
        self.measure_shot(&shot, equation, &audience, &sources, Some(indices))?;
        let own_error = shot.own_error(equation);
        let give = |solver: &Self, sink: &mut Sink, index: usize, solutions| {
            sink(
                solver,
                BandAnswer::Frequency {
                    index,
                    sources: indices.to_vec(),
                    report: solver.pulse_report(index, own_error).into(),
                    solutions,
                },
            )
        };
        let bare = |receivers: Array1<Complex64>, report| Solution {
            field: Field::new(Vec::new(), None),
            receivers,
            report,
        };

        let mut residuals = Residuals::new(sources.len(), fading.len());
        for (place, &angle) in fading.iter().enumerate() {
            let found = shot.pulse.fading_residuals(
                equation,
                &shot.record.fields,
                first.len() + place,
                angle,
            )?;
            found
                .into_iter()
                .enumerate()
                .for_each(|(source, it)| residuals.set(source, place, it));
        }
        if let Some(signal) = &problem.signal {
            if let Some(cause) = (0..sources.len())
                .find_map(|it| residuals.report(problem, it, 0).failure)
                .filter(|_| !signal.is_alone)
            {
                return Err(Error::NotConverged(format!("signal: {cause}")));
            }
            let shape = [
                sources.len(),
                problem.receivers.len(),
                signal.settings.samples,
            ];
            sink(
                self,
                BandAnswer::Signals {
                    sources: indices.to_vec(),
                    traces: Array3::from_shape_fn(shape, |(i, j, k)| shot.signals[i][j][k]),
                },
            )?;
            for (place, &index) in frequencies.iter().enumerate().filter(|_| signal.is_alone) {
                give(
                    self,
                    sink,
                    index,
                    (0..sources.len())
                        .map(|it| bare(Array1::zeros(0), residuals.report(problem, it, place)))
                        .collect(),
                )?;
            }
        }

        let omegas = shot.omegas();
        let values = shot.pulse.receivers(&shot.record, &omegas);
        let at = |source: usize, place: usize| {
            Array1::from_iter(values[source].iter().map(|it| it[place]))
        };
        let resampling =
            Resampling::new(problem, &context.designer.sketch, &equation.discretisation)?;
        let (mut residuals, mut left) = (Residuals::new(sources.len(), steady.len()), Vec::new());
        let (Shot { pulse, record, .. }, is_settled) =
            (&shot, |place: &usize| shot.has_settled(*place));
        let later = Vec::from_iter(later.into_iter().filter(is_settled));
        let mut given = vec![false; steady.len()];
        for (round, places) in [first]
            .into_iter()
            .chain(later.chunks(route.fields[1]))
            .enumerate()
        {
            let replayed = (round > 0)
                .then(|| {
                    pulse.replay(
                        record.fading.clone(),
                        &Vec::from_iter(places.iter().map(angle)),
                        false,
                    )
                })
                .transpose()?;
            let sums = &replayed.as_ref().unwrap_or(record).fields;
            for (column, &place) in places.iter().enumerate().filter(|it| is_settled(it.1)) {
                let (omega, mut solutions) = (
                    equation.tune(problem, Turn::Steady(omegas[place])),
                    Vec::new(),
                );
                for (source, drive) in drives.iter().enumerate() {
                    let parts = sums.read(source, column, drive.gains(&[omega])[0])?;
                    let forcing =
                        equation
                            .discretisation
                            .forcing(problem, sources[source], omega)?;
                    residuals.set(source, place, equation.residual(omega, forcing, &parts));
                    let nodes = OutputNodes {
                        discretisation: &equation.discretisation,
                        resampling: resampling.as_ref(),
                    };
                    let answer = Answer {
                        parts,
                        receivers: at(source, place),
                        report: residuals.report(problem, source, place),
                    };
                    solutions.extend(
                        is_wanted(&place)
                            .then(|| nodes.solution(context, real_if_so(context, answer))),
                    );
                }
                if is_wanted(&place) && residuals.are_met(problem, place) {
                    give(self, sink, steady[place], solutions)?;
                    given[place] = true;
                }
            }
        }
        for (place, &index) in steady.iter().enumerate().filter(|it| !given[it.0]) {
            match is_settled(&place) && residuals.are_met(problem, place) {
                true => give(
                    self,
                    sink,
                    index,
                    (0..sources.len())
                        .map(|it| bare(at(it, place), residuals.report(problem, it, place)))
                        .collect(),
                )?,
                false => left.push(index),
            }
        }
        Ok(left)
    }
}

/// With no loss and a real source, the imaginary part is only what the record's end leaves.
fn real_if_so(context: &Context, mut answer: Answer) -> Answer {
    if !context.problem.is_complex() {
        answer.parts.truncate(1);
        answer.receivers.mapv_inplace(|value| value.re.into());
    }
    answer
}

impl<'a> Shot<'a> {
    fn fire(pulse: Pulse<'a>, frequencies: &'a [usize], angles: &[Complex64]) -> Result<Self> {
        let problem = pulse.problem;
        let frequencies = if problem.states_frequencies() {
            frequencies
        } else {
            &[]
        };
        let record = match (
            problem.signal.as_ref().map(|it| pulse.fading_for(it)),
            frequencies,
        ) {
            (Some(fading), []) => pulse.replay(fading, angles, true)?,
            (fading, _) => pulse.settle(frequencies, angles, fading.map_or(0, |it| it.start))?,
        };
        let signals = problem
            .signal
            .as_ref()
            .map_or(Vec::new(), |it| pulse.signals(&record, it));
        Ok(Self {
            pulse,
            record,
            frequencies,
            signals,
        })
    }

    fn omegas(&self) -> Vec<f64> {
        self.frequencies
            .iter()
            .map(|&index| self.pulse.problem.omegas[index])
            .collect()
    }

    fn has_settled(&self, place: usize) -> bool {
        self.record.tails[place] <= tolerance(self.pulse.problem)
    }

    /// What no second grid shows.
    fn own_error(&self, equation: &Equation) -> f64 {
        equation.shared_error().hypot(
            self.pulse
                .drives
                .iter()
                .map(|it| it.error)
                .fold(0.0, f64::max),
        )
    }
}
