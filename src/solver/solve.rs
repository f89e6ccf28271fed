//! Solves batches of right-hand sides, and explains the ones that fail.

use std::sync::Arc;
use std::time::Instant;

use super::modes::Held;
use super::refine::{Failure, Job, Refiner};
use super::settings::FEW_MODES;
use super::{Field, Prepared, Solution, Solver, in_pool};
use crate::deflation::{Deflator, Search, Strategy};
use crate::error::{Result, refuse};
use crate::krylov::{Stop, Workspace};
use crate::problem::{DeflationMethod, Method, Stepping};
use crate::report::SolveReport;
use crate::wave::{Clock, WaveSolver};

const DEFAULT_BUDGET: usize = 20_000;
/// Relative gaps between ω and an eigenfrequency: too small to solve at, and worth a warning.
const RESONANT: f64 = 1e-9;
const SENSITIVE: f64 = 1e-4;

/// f/m: the real part, and the imaginary part if there is one.
type Forcing = (Vec<f64>, Option<Vec<f64>>);

impl Solver {
    /// Finds the planned modes and sets up the iteration. Solving does so when needed.
    pub fn prepare(&mut self) -> Result<()> {
        if self.prepared.is_some() {
            return Ok(());
        }
        in_pool(|| {
            self.prepare_modes()?;
            let start = Instant::now();
            let (wave, settings) = (self.steady_wave()?, self.settings);
            let workspace = Workspace::new(
                &*self.space.device,
                settings.method,
                wave.len(),
                settings.batch,
                settings.restart,
            )?;
            self.seconds.setup += start.elapsed().as_secs_f64();
            let start = Instant::now();
            let deflator = match self.current_modes() {
                None => Deflator::plain(wave),
                Some(Held { modes, .. }) => {
                    let strategy = self.strategy(modes);
                    if strategy == Strategy::Augmented
                        && self.problem.deflation.method == Some(DeflationMethod::Direct)
                    {
                        self.options.warn("deflation.method = \"direct\" needs accurate modes and no damping, so the augmented method is used");
                    }
                    if modes.offset(settings.clock.omega) > 1.0
                        && self.problem.deflation.basis.is_some()
                    {
                        self.options.warn(format!("ω = {} is outside the stored basis's eigenfrequencies, so it will help little", settings.clock.omega));
                    }
                    Deflator::new(wave, modes.clone(), strategy, settings.method, &workspace)?
                }
            };
            self.seconds.eigs += start.elapsed().as_secs_f64();
            self.prepared = Some(Prepared {
                deflator,
                workspace,
            });
            Ok(())
        })
    }

    /// Where explicit steps amplify, takes fewer periods or implicit steps, as far as the keys allow.
    fn steady_wave(&mut self) -> Result<WaveSolver> {
        let (keys, planned_periods) = (&self.problem.solver, self.settings.periods);
        loop {
            let settings = &mut self.settings;
            let wave = WaveSolver::new(
                self.space.clone(),
                settings.filter(self.discretisation.parts()),
                settings.batch,
            )?;
            if !wave.amplifies()? {
                return Ok(wave);
            } else if keys.periods.is_none() && settings.periods > 1 {
                settings.periods /= 2;
            } else if keys.stepping.is_none() && keys.steps_per_period.is_none() {
                (settings.clock, settings.periods) =
                    (Clock::implicit(settings.clock.omega), planned_periods);
            } else {
                self.options.warn("explicit steps amplify short waves where this grid's patches overlap, which slows or stops convergence; set solver.stepping = \"implicit\"");
                return Ok(wave);
            }
        }
    }

    /// Solves for the problem's sources of these indices, [`Plan::batch`](super::Plan::batch) at a time.
    pub fn solve_sources(&mut self, sources: &[usize]) -> Result<Vec<Solution>> {
        if let Some(source) = sources
            .iter()
            .find(|&&source| source >= self.problem.sources.len())
        {
            refuse!(
                "there is no source {source}: the problem has {}",
                self.problem.sources.len()
            );
        }
        self.solve_each(sources, |solver, &source| solver.source_forcing(source))
    }

    /// Solves for right-hand sides f given at the nodes.
    pub fn solve(&mut self, forcings: &[Field]) -> Result<Vec<Solution>> {
        self.solve_each(forcings, |solver, field| {
            Ok((
                solver.forcing_vector(&field.real)?,
                field
                    .imag
                    .as_ref()
                    .map(|imag| solver.forcing_vector(imag))
                    .transpose()?,
            ))
        })
    }

    pub(super) fn source_forcing(&self, source: usize) -> Result<Forcing> {
        self.discretisation.operator.forcing(
            &self.problem,
            &self.discretisation.grid,
            &self.problem.sources[source],
            self.settings.clock.omega,
        )
    }

    fn solve_each<T: Sync>(
        &mut self,
        items: &[T],
        forcing: impl Fn(&Self, &T) -> Result<Forcing> + Sync,
    ) -> Result<Vec<Solution>> {
        in_pool(|| {
            let mut solutions = Vec::new();
            self.prepare()?;
            for batch in items.chunks(self.settings.batch) {
                let (start, earlier) = (Instant::now(), self.seconds.setup + self.seconds.eigs);
                let forcings = batch
                    .iter()
                    .map(|item| forcing(self, item))
                    .collect::<Result<_>>()?;
                solutions.extend(self.solve_batch(forcings)?);
                self.seconds.solve += start.elapsed().as_secs_f64()
                    - (self.seconds.setup + self.seconds.eigs - earlier);
            }
            Ok(solutions)
        })
    }

    /// A complex forcing of a real operator is two real jobs.
    fn solve_batch(&mut self, forcings: Vec<Forcing>) -> Result<Vec<Solution>> {
        let (omega, is_real) = (self.settings.clock.omega, self.discretisation.parts() == 1);
        let (mut jobs, mut counts) = (Vec::new(), Vec::new());
        for (real, imag) in forcings {
            let imag = imag.or_else(|| (!is_real).then(|| vec![0.0; real.len()]));
            let parts: Vec<Vec<f64>> = [real].into_iter().chain(imag).collect();
            if !parts.iter().flatten().all(|value| value.is_finite()) {
                refuse!("source: a right-hand side is too large to represent; lower its amplitude");
            }
            counts.push(if is_real { parts.len() } else { 1 });
            match is_real {
                true => jobs.extend(parts.into_iter().map(|part| Job::new(vec![part], omega))),
                false => jobs.push(Job::new(parts, omega)),
            }
        }
        self.refine(&mut jobs)?;
        if jobs
            .iter()
            .any(|job| matches!(job.failure, Some(Failure::Stalled(_))))
            && self.try_harder(&jobs)?
        {
            jobs.iter_mut()
                .filter(|job| matches!(job.failure, Some(Failure::Stalled(_))))
                .for_each(Job::retry);
            self.refine(&mut jobs)?;
        }
        let mut jobs = jobs.into_iter();
        let solutions = counts.into_iter().map(|count| {
            let own: Vec<Job> = jobs.by_ref().take(count).collect();
            let report = self.solve_report(&own);
            let mut parts = own.into_iter().flat_map(Job::into_solution);
            self.solution(parts.next().unwrap_or_default(), parts.next(), report)
        });
        Ok(solutions.collect())
    }

    fn budget(&self) -> usize {
        self.problem
            .solver
            .max_wave_solves
            .unwrap_or(DEFAULT_BUDGET)
    }

    /// The nearest eigenfrequency of this very grid, where it is known and there is no damping.
    fn nearest_frequency(&self) -> Option<f64> {
        let held = self
            .current_modes()
            .filter(|held| held.modes.error < 1.0 && self.discretisation.parts() == 1);
        held.map(|held| held.modes.nearest(self.settings.clock.omega))
            .or(self.diagnosed)
    }

    fn gap(&self, lambda: f64) -> f64 {
        (lambda / self.settings.clock.omega - 1.0).abs()
    }

    fn refine(&mut self, jobs: &mut [Job]) -> Result<()> {
        self.prepare()?;
        let nearest = self.nearest_frequency();
        if nearest.is_some_and(|lambda| self.gap(lambda) < RESONANT) {
            jobs.iter_mut()
                .filter(|job| job.residual > self.problem.solver.tolerance)
                .for_each(|job| job.failure = Some(Failure::Resonance));
            return Ok(());
        }
        let Some(Prepared {
            deflator,
            workspace,
        }) = &self.prepared
        else {
            return Ok(());
        };
        let refiner = Refiner {
            deflator,
            workspace,
            tolerance: self.problem.solver.tolerance,
            budget: self.budget(),
        };
        jobs.chunks_mut(self.settings.batch)
            .try_for_each(|jobs| refiner.run(jobs))?;
        let is_known = nearest.is_some();
        let nearest = nearest.or_else(|| {
            jobs.iter()
                .filter(|job| job.failure.is_none())
                .find_map(|job| refiner.dominant_frequency(job))
        });
        if let Some(lambda) =
            nearest.filter(|&lambda| self.gap(lambda) < SENSITIVE && !self.has_warned_of_resonance)
        {
            self.has_warned_of_resonance = true;
            // An estimate from the solution gives only the first digit or two of the gap.
            let decimals = match is_known {
                true => 9,
                false => {
                    (1.0 - (lambda - self.settings.clock.omega).abs().log10()).min(9.0) as usize
                }
            };
            self.options.warn(format!(
                "ω = {} is near resonance with the eigenfrequency {lambda:.decimals$} (relative gap {:.1e}): the solution is very sensitive to the frequency, the medium and the grid",
                self.settings.clock.omega,
                self.gap(lambda)
            ));
        }
        Ok(())
    }

    /// Looks for the cause of a stall. Returns whether another try can end differently.
    fn try_harder(&mut self, jobs: &[Job]) -> Result<bool> {
        let is_rounding = jobs
            .iter()
            .all(|job| job.failure.is_none() || job.residual < self.rounding_floor());
        if is_rounding || self.discretisation.parts() == 2 || self.diagnosed.is_some() {
            return Ok(false);
        }
        if let Some(Held { modes, .. }) = self.current_modes() {
            let can_switch = modes.error > 0.0 && self.strategy(modes) != Strategy::Augmented;
            if can_switch {
                (self.needs_augmenting, self.prepared) = (true, None);
            }
            return Ok(can_switch);
        }
        let count = FEW_MODES.min(Search::most_modes(self.discretisation.operator.unknowns));
        if count == 0
            || self
                .planner()
                .settings(self.settings.clock.omega, Some(count))
                .is_err()
        {
            return Ok(false);
        }
        self.prepared = None;
        let start = Instant::now();
        let (modes, wave_solves) = self.search(count)?;
        self.seconds.eigs += start.elapsed().as_secs_f64();
        let (nearest, may_deflate) = (
            modes.nearest(self.settings.clock.omega),
            self.problem.deflation.modes.is_none(),
        );
        self.diagnosed = Some(nearest);
        if may_deflate {
            self.held = Some(Held {
                modes: Arc::new(modes),
                wave_solves,
                is_current: true,
            });
        }
        Ok(may_deflate || self.gap(nearest) < RESONANT)
    }

    /// The residual that f64 rounding of the stencil can leave, away from resonance.
    fn rounding_floor(&self) -> f64 {
        100.0 * f64::EPSILON * (self.discretisation.highest / self.settings.clock.omega).powi(2)
    }

    fn solve_report(&self, jobs: &[Job]) -> SolveReport {
        let largest = jobs.iter().map(Job::size).fold(f64::MIN_POSITIVE, f64::max);
        let length = |value: &dyn Fn(&Job) -> f64| {
            jobs.iter()
                .map(|job| value(job) * job.size() / largest)
                .fold(0.0, f64::hypot)
        };
        let residual = if let [job] = jobs {
            job.residual
        } else if length(&|_| 1.0) > 0.0 {
            length(&|job| job.residual) / length(&|_| 1.0)
        } else {
            jobs[0].residual.max(jobs[1].residual)
        };
        let converged = residual <= self.problem.solver.tolerance;
        let history: Vec<f64> = jobs
            .iter()
            .flat_map(|job| &job.history)
            .map(|value| value.min(f64::MAX))
            .collect();
        let failure = jobs
            .iter()
            .find_map(|job| job.failure)
            .filter(|_| !converged)
            .map(|failure| self.explain(failure, residual));
        SolveReport {
            converged,
            residual: residual.min(f64::MAX),
            wave_solves: history.len(),
            history,
            failure,
        }
    }

    fn explain(&self, failure: Failure, residual: f64) -> String {
        let (omega, nearest) = (self.settings.clock.omega, self.nearest_frequency());
        let resonance = nearest.filter(|&lambda| self.gap(lambda) < SENSITIVE);
        let remedy = match (self.current_modes(), self.settings.method) {
            _ if residual < self.rounding_floor() => {
                "that is as far as f64 rounding allows on this grid, so raise solver.tolerance"
            }
            (_, Method::Fpi) => "try a Krylov solver.method, or more deflation.modes",
            _ if self.discretisation.parts() == 2 => {
                "try more solver.periods or a longer solver.restart"
            }
            (None, _) => "deflate the nearby modes with deflation.modes",
            (Some(_), _) => {
                "try more deflation.modes or solver.periods, or solver.precision = \"f64\""
            }
        };
        let near = resonance.map_or(String::new(), |lambda| {
            format!(" near resonance with the eigenfrequency {lambda:.9}")
        });
        match failure {
            Failure::Resonance => format!(
                "ω = {omega} is a resonance: the nearest eigenfrequency is {}, so there is no unique solution; move ω or add medium.damping",
                nearest.unwrap_or(omega)
            ),
            Failure::OutOfBudget => format!(
                "the residual was {residual:.1e} when solver.max_wave_solves = {} ran out; raise it, or {remedy}",
                self.budget()
            ),
            Failure::Stalled(Stop::Breakdown(reason)) => format!(
                "the iteration broke down at a residual of {residual:.1e}{near}: {reason}; {remedy}"
            ),
            Failure::Stalled(_) => {
                format!("the iteration stagnated at a residual of {residual:.1e}{near}; {remedy}")
            }
            Failure::BlewUp => {
                let is_explicit = self.settings.clock.stepping == Stepping::Explicit;
                let remedy = match self.settings.method {
                    _ if is_explicit && !self.discretisation.operator.symmetric => {
                        "explicit steps amplify short waves where patches overlap, so lower solver.periods, or set solver.stepping = \"implicit\""
                    }
                    Method::Fpi => "try solver.method = \"gmres\"",
                    _ if is_explicit => {
                        "raise solver.steps_per_period, or set solver.stepping = \"implicit\""
                    }
                    _ => "try solver.precision = \"f64\"",
                };
                format!("the iteration blew up{near}; {remedy}")
            }
        }
    }
}
