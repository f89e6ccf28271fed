//! Solves a batch of right-hand sides.

use super::OnGrid;
use super::job::{self, Failure, Job};
use super::passes::{Passes, Refinement, budget};
use crate::error::{Result, refuse};
use crate::operator::Forcing;
use crate::problem::Source;
use crate::report::SolveReport;
use crate::solver::context::{Context, Stage};
use crate::solver::discretisation::Discretisation;
use crate::solver::planning::goal::Goal;
use crate::solver::planning::settings::{Settings, overlap_pays};
use crate::solver::planning::transit::Transit;
use crate::solver::results::Answer;
use crate::solver::results::Parts;
use crate::wave::Arithmetic;

/// The jobs of some right-hand sides.
pub(in crate::solver) struct Batch {
    pub jobs: Vec<Job>,
    /// How many of them each right-hand side has.
    counts: Vec<usize>,
    /// The periods of a plain pass, where they are not the planned ones.
    periods: Option<usize>,
}

impl OnGrid {
    pub fn solve_sources(&mut self, context: &Context, sources: &[&Source]) -> Result<Vec<Answer>> {
        let mut answers = self.solve(context, self.forcings(context, sources)?)?;
        self.add_near_fields(context, sources, &mut answers)?;
        Ok(answers)
    }

    pub fn forcings(&self, context: &Context, sources: &[&Source]) -> Result<Vec<Forcing>> {
        let omega = self.frequency.omega();
        let forcing =
            |source: &&Source| self.discretisation.forcing(&context.problem, source, omega);
        context.timed(Stage::Solve, || sources.iter().map(forcing).collect())
    }

    /// Adds what the grid cannot hold of each source's field at the receivers near it.
    pub fn add_near_fields(
        &self,
        context: &Context,
        sources: &[&Source],
        answers: &mut [Answer],
    ) -> Result<()> {
        let omega = self.frequency.omega();
        let Discretisation { grid, operator, .. } = &self.discretisation;
        for (&source, answer) in sources.iter().zip(answers) {
            let near = operator.near_field(&context.problem, grid, source, omega, &self.probes)?;
            for (receiver, term) in
                near.into_iter()
                    .chain(operator.incident_beyond(source, omega, &self.probes))
            {
                // The term is real up to quadrature where the solution is.
                answer.receivers[receiver] += if answer.parts.len() == 1 {
                    term.re.into()
                } else {
                    term
                };
            }
        }
        Ok(())
    }

    /// The host holds all of them at once, so the memory plan covers one batch a call.
    pub fn solve(&mut self, context: &Context, forcings: Vec<Forcing>) -> Result<Vec<Answer>> {
        context.timed(Stage::Solve, || self.finish(context, self.batch(forcings)?))
    }

    /// The same for forcings at the receivers, whose waves may take longer to leave than the sources'.
    pub fn solve_from_receivers(
        &mut self,
        context: &Context,
        forcings: Vec<Forcing>,
    ) -> Result<Vec<Answer>> {
        let (problem, settings) = (&context.problem, self.frequency.settings);
        let places = problem.receivers.iter().copied().map(Some);
        let transit =
            Transit::from_places(context, &self.discretisation, settings.clock.omega, places);
        let periods = (settings.window.filter(|_| problem.solver.periods.is_none()))
            .map(|window| window + transit.with_echoes)
            .filter(|&periods| periods > settings.periods + settings.periods / 10);
        context.timed(Stage::Solve, || {
            self.finish(
                context,
                Batch {
                    periods,
                    ..self.batch(forcings)?
                },
            )
        })
    }

    pub fn batch(&self, forcings: Vec<Forcing>) -> Result<Batch> {
        let (mut jobs, mut counts) = (Vec::new(), Vec::new());
        for forcing in forcings {
            let own = self.jobs(forcing)?;
            counts.push(own.len());
            jobs.extend(own);
        }
        Ok(Batch {
            jobs,
            counts,
            periods: None,
        })
    }

    /// Takes the jobs that are still open to their tolerance.
    pub fn finish(&mut self, context: &Context, batch: Batch) -> Result<Vec<Answer>> {
        let Batch {
            mut jobs,
            counts,
            periods,
        } = batch;
        if jobs.iter().any(Job::is_open) {
            self.run_passes(context, &mut jobs, None, periods)?;
        }
        while jobs.iter().any(Job::has_stalled) && self.recover(context, &jobs)? {
            jobs.iter_mut()
                .filter(|job| job.has_stalled())
                .for_each(Job::retry);
            self.run_passes(context, &mut jobs, None, periods)?;
        }
        let is_resonant = jobs
            .iter()
            .any(|job| job.failure == Some(Failure::Resonance));
        if !self.frequency.has_warned_of_resonance
            && !is_resonant
            && let Some(warning) = self.resonance_warning(context, &jobs)
        {
            self.frequency.has_warned_of_resonance = true;
            context.options.warn(warning);
        }
        let mut jobs = jobs.into_iter();
        let answer = |count| self.answer(context, jobs.by_ref().take(count).collect());
        Ok(counts.into_iter().map(answer).collect())
    }

    pub(super) fn goal(&self, context: &Context) -> Goal<'_> {
        let omega = self.frequency.omega();
        Goal::new(context, &self.discretisation, &self.probes, omega)
    }

    /// A complex forcing of a real operator is two real jobs.
    fn jobs(&self, (real, imag): Forcing) -> Result<Vec<Job>> {
        let omega = self.frequency.omega();
        let (len, team) = (real.len(), &self.discretisation.operator.team());
        let mut parts: Vec<Vec<f64>> = [real].into_iter().chain(imag).collect();
        if !job::largest(team, &parts).is_finite() {
            refuse!("source: a right-hand side is too large to represent; lower its amplitude");
        }
        Ok(match self.discretisation.arithmetic() {
            Arithmetic::Real => parts
                .into_iter()
                .map(|part| Job::new(team, vec![part], omega))
                .collect(),
            Arithmetic::Complex => {
                parts.resize_with(2, || crate::pages::zeros(len));
                vec![Job::new(team, parts, omega)]
            }
        })
    }

    /// `tolerance` takes the place of the problem's own, and `periods` of a plain pass's.
    pub(super) fn run_passes(
        &mut self,
        context: &Context,
        jobs: &mut [Job],
        tolerance: Option<f64>,
        periods: Option<usize>,
    ) -> Result<()> {
        self.prepare(context)?;
        if self.is_resonant() {
            jobs.iter_mut()
                .filter(|job| job.residual > 0.0)
                .for_each(|job| job.failure = Some(Failure::Resonance));
            return Ok(());
        }
        let iteration = self.frequency.iteration.as_ref().expect("it is prepared");
        let settings = self.frequency.settings;
        let longer = periods.map(|periods| {
            Settings {
                periods,
                ..settings
            }
            .filter(Arithmetic::Complex)
        });
        let refinement = Refinement {
            filter: longer.as_ref().unwrap_or(&iteration.deflator.wave.filter),
            earliest: (settings.window.filter(|_| settings.spare_periods > 0)).map(|window| {
                [
                    periods.unwrap_or(settings.periods) - settings.spare_periods,
                    window,
                ]
            }),
            deflator: &iteration.deflator,
            workspace: &iteration.workspace,
            goal: tolerance.map_or_else(|| self.goal(context), Goal::Stated),
            passes: match self.frequency.settings.is_plain() {
                true => Passes::Plain {
                    is_impatient: self.may_accelerate(context),
                },
                false => Passes::Iterated,
            },
            budget: budget(&context.problem),
            longest_pass: (self.with_longer_restart(context))
                .map(|_| 2 * self.frequency.settings.restart),
            overlaps: overlap_pays(context.device_report.kind, &self.space.operator),
        };
        for jobs in jobs.chunks_mut(self.frequency.settings.batch) {
            let passes = refinement.run(jobs)?;
            context.seconds().passes += passes.as_secs_f64();
        }
        Ok(())
    }

    /// Puts one right-hand side's jobs together.
    fn answer(&self, context: &Context, jobs: Vec<Job>) -> Answer {
        let report = self.solve_report(context, &jobs);
        let mut parts: Parts = jobs.into_iter().flat_map(Job::into_solution).collect();
        if context.problem.is_complex() {
            parts.resize_with(2, || vec![0.0; self.space.len()]);
        }
        let Discretisation { grid, operator, .. } = &self.discretisation;
        let receivers = operator.read_all(grid, &self.probes, &parts);
        Answer {
            parts,
            receivers: receivers.into(),
            report,
        }
    }

    fn solve_report(&self, context: &Context, jobs: &[Job]) -> SolveReport {
        let largest = jobs.iter().map(Job::size).fold(f64::MIN_POSITIVE, f64::max);
        let length = |value: &dyn Fn(&Job) -> f64| {
            jobs.iter()
                .map(|job| value(job) * job.size() / largest)
                .fold(0.0, f64::hypot)
        };
        let combined = |value: &dyn Fn(&Job) -> f64| match jobs {
            [job] => value(job),
            _ if length(&|_| 1.0) > 0.0 => length(value) / length(&|_| 1.0),
            _ => value(&jobs[0]).max(value(&jobs[1])),
        };
        let residual = combined(&|job| job.residual);
        let tolerance = context
            .problem
            .solver
            .tolerance
            .unwrap_or_else(|| combined(&|job| job.tolerance));
        let converged = residual <= tolerance;
        // A guess's residual comes before the passes, and took no wave-solve.
        let before_passes = |job: &Job| job.history.len() - job.pass_lengths.iter().sum::<usize>();
        let history: Vec<f64> = jobs
            .iter()
            .flat_map(|job| &job.history[before_passes(job)..])
            .map(|value| value.min(f64::MAX))
            .collect();
        let failure = jobs
            .iter()
            .find_map(|job| job.failure)
            .filter(|_| !converged)
            .map(|failure| self.explain(context, failure, residual));
        SolveReport {
            converged,
            residual: residual.min(f64::MAX),
            tolerance: Some(tolerance),
            wave_solves: history.len(),
            history,
            pass_lengths: jobs
                .iter()
                .flat_map(|job| &job.pass_lengths)
                .copied()
                .collect(),
            failure,
            from_receivers: false,
            beam: None,
            power: None,
        }
    }
}
