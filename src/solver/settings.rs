//! Turns a problem's keys, `"auto"` included, into the settings for one frequency.

use std::f64::consts::TAU;

use super::cost::{self, Model};
use super::discretisation::Discretisation;
use super::memory;
use crate::deflation::Search;
use crate::error::{Result, refuse};
use crate::problem::{Method, Precision, Problem, Stepping};
use crate::report::{DeviceKind, FrequencyReport};
use crate::wave::{Clock, Filter};

const MOST_BATCH: usize = 16;
/// A problem with no sources gets its right-hand sides through the library; plan for this many.
const UNSTATED_SOURCES: usize = 8;
/// A filter's weights are held in memory, one for each step.
const MOST_STEPS: usize = 50_000_000;
/// The fewest modes that `"auto"` finds when it finds any.
pub(super) const FEW_MODES: usize = 8;
const MOST_AUTO_MODES: usize = 1000;
/// Implicit steps filter less sharply, so they must win clearly.
const IMPLICIT_HANDICAP: f64 = 1.3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub clock: Clock,
    pub periods: usize,
    pub method: Method,
    pub restart: usize,
    pub modes: usize,
    pub batch: usize,
}

/// How far one pass can usefully lower the residual before rounding takes over.
pub(super) fn pass_reduction(precision: Precision) -> f64 {
    match precision {
        Precision::Mixed => 1e-4,
        Precision::F64 => 1e-12,
    }
}

/// Modes belong to the grid, not to the time stepping, so their search takes the cheaper scheme.
/// On overset grids explicit steps may force a shorter filter, and so many more wave-solves.
pub(super) fn search_clock(discretisation: &Discretisation, omega: f64) -> Clock {
    let handicap = if discretisation.operator.symmetric {
        1.0
    } else {
        0.6
    };
    cheapest_clock(discretisation, omega, handicap * IMPLICIT_HANDICAP)
}

/// The cheaper scheme, with the cost of implicit steps multiplied by `handicap`.
fn cheapest_clock(discretisation: &Discretisation, omega: f64, handicap: f64) -> Clock {
    let [explicit, implicit] = [Stepping::Explicit, Stepping::Implicit]
        .map(|stepping| default_clock(discretisation, omega, stepping));
    if handicap * cost::period(discretisation, implicit, 1)
        < cost::period(discretisation, explicit, 1)
    {
        implicit
    } else {
        explicit
    }
}

fn default_clock(discretisation: &Discretisation, omega: f64, stepping: Stepping) -> Clock {
    match stepping {
        Stepping::Explicit => Clock {
            omega,
            stepping,
            steps_per_period: Clock::stable_steps(omega, 1.002 * discretisation.highest),
        },
        Stepping::Implicit => Clock::implicit(omega),
    }
}

fn clock(problem: &Problem, discretisation: &Discretisation, omega: f64) -> Result<Clock> {
    let stable = default_clock(discretisation, omega, Stepping::Explicit).steps_per_period;
    Ok(
        match (problem.solver.stepping, problem.solver.steps_per_period) {
            (None, None) => cheapest_clock(discretisation, omega, IMPLICIT_HANDICAP),
            (Some(stepping), None) => default_clock(discretisation, omega, stepping),
            (Some(Stepping::Explicit), Some(steps)) if steps < stable => {
                refuse!(
                    "solver.steps_per_period = {steps} is unstable for explicit stepping on this grid, and would blow up; it needs at least {stable}, or solver.stepping = \"implicit\""
                )
            }
            (stepping, Some(steps)) => {
                let stepping = stepping.unwrap_or(if steps < stable {
                    Stepping::Implicit
                } else {
                    Stepping::Explicit
                });
                Clock {
                    omega,
                    stepping,
                    steps_per_period: steps.max(Clock::FEWEST_STEPS),
                }
            }
        },
    )
}

/// A rising series of about six values a decade.
fn ladder(first: usize, last: usize) -> impl Iterator<Item = usize> + Clone {
    std::iter::successors(Some(first), |&value| Some(value + (value * 2 / 5).max(1)))
        .take_while(move |&value| value <= last)
}

pub(super) struct Planner<'a> {
    pub problem: &'a Problem,
    pub discretisation: &'a Discretisation,
    pub kind: DeviceKind,
}

impl Planner<'_> {
    pub fn bytes(&self, settings: &Settings) -> u64 {
        memory::estimate(self.problem, self.discretisation, self.kind, settings)
    }

    /// `modes` overrides `deflation.modes`.
    pub fn settings(&self, omega: f64, modes: Option<usize>) -> Result<Settings> {
        let (
            Self {
                problem,
                discretisation,
                ..
            },
            solver,
        ) = (self, &self.problem.solver);
        let is_definite = discretisation.operator.symmetric && discretisation.parts() == 1;
        if solver.method == Some(Method::Cg) && !is_definite {
            refuse!(
                "solver.method = \"cg\" needs a symmetric operator, which damping, absorbing sides and overset grids do not give; use \"gmres\" or \"bicgstab\""
            );
        }
        let most_modes = Search::most_modes(
            discretisation.operator.unknowns / problem.deflation.coarsen.pow(problem.dim as u32),
        );
        let modes = if discretisation.layer_omega.is_some() {
            Some(0)
        } else {
            modes.or(problem.deflation.modes)
        };
        if let Some(modes) = modes.filter(|&modes| modes > most_modes) {
            refuse!(
                "deflation.modes = {modes} is too many for this grid, which allows {most_modes}"
            );
        }
        let budget = memory::budget(problem, self.kind);
        let sources = if problem.sources.is_empty() {
            UNSTATED_SOURCES
        } else {
            problem.sources.len()
        };
        let mut settings = Settings {
            clock: clock(problem, discretisation, omega)?,
            periods: 1,
            method: solver.method.unwrap_or(if is_definite {
                Method::Cg
            } else {
                Method::Gmres
            }),
            restart: solver.restart.unwrap_or(8),
            modes: modes.unwrap_or(0),
            batch: solver
                .batch
                .unwrap_or(MOST_BATCH)
                .min(sources.max(solver.batch.unwrap_or(1))),
        };
        let fits = |settings: Settings| self.bytes(&settings) <= budget;
        while solver.batch.is_none()
            && settings.batch > 1
            && !fits(Settings {
                restart: settings.restart.max(30),
                ..settings
            })
        {
            settings.batch = settings.batch.next_power_of_two() / 2;
        }

        let model = Model {
            discretisation,
            clock: settings.clock,
            tolerance: solver.tolerance,
            pass_reduction: pass_reduction(solver.precision),
            sources,
            batch: settings.batch,
        };
        let iterations = if discretisation.parts() == 2 {
            settings.periods = solver.periods.unwrap_or_else(|| self.damped_periods(omega));
            20.0
        } else {
            let affordable = |&modes: &usize| fits(Settings { modes, ..settings });
            let counts = [0]
                .into_iter()
                .chain(ladder(FEW_MODES, most_modes.min(MOST_AUTO_MODES)).filter(affordable));
            let counts: Vec<usize> = modes.map_or_else(|| counts.collect(), |modes| vec![modes]);
            (settings.modes, settings.periods) = self.cheapest(&model, &counts, settings.method);
            model.iterations(settings.modes, settings.periods) * 1.5
        };
        if solver.restart.is_none() {
            let longest = ladder(8, (iterations as usize).clamp(20, 300))
                .take_while(|&restart| {
                    fits(Settings {
                        restart,
                        ..settings
                    })
                })
                .last();
            settings.restart = longest.unwrap_or(settings.restart);
            let is_starved =
                (settings.restart as f64) < iterations.min(300.0) / 3.0 || longest.is_none();
            if is_starved && solver.method.is_none() && settings.method == Method::Gmres {
                settings.method = Method::Bicgstab;
            }
        }

        if settings
            .periods
            .saturating_mul(settings.clock.steps_per_period)
            > MOST_STEPS
        {
            refuse!(
                "a wave-solve would take more than the limit of {MOST_STEPS} steps; lower solver.periods, or set solver.stepping = \"implicit\""
            );
        }
        let (bytes, limit) = (self.bytes(&settings), memory::limit(problem));
        if bytes > limit {
            refuse!(
                "this problem needs about {:.2} GB of memory, and the limit is {:.2} GB; use fewer grid.cells or deflation.modes, or raise solver.memory_gb",
                bytes as f64 / 1e9,
                limit as f64 / 1e9
            );
        }
        Ok(settings)
    }

    /// The (modes, periods) of least cost.
    fn cheapest(&self, model: &Model, counts: &[usize], method: Method) -> (usize, usize) {
        let (deflation, omega) = (&self.problem.deflation, model.clock.omega);
        let search_clock = search_clock(self.discretisation, omega);
        let choices = counts.iter().flat_map(|&modes| {
            // Short wave-solves leave 1 − β near ω too small for f32, and too many iterations for a basis.
            let fewest = (model.density() / (modes as f64 + 4.0) / 12.0).ceil() as usize;
            let periods: Vec<usize> = self.problem.solver.periods.map_or_else(
                || ladder(fewest, 40 * fewest).collect(),
                |periods| vec![periods],
            );
            let search = model.search(modes, search_clock)
                / (deflation.coarsen as f64).powi(self.problem.dim as i32 + 1);
            // The fixed point takes about the square of CG's count, so it depends on deflation.
            let slowness = move |periods| {
                if method == Method::Fpi {
                    (model.iterations(modes, periods) / 10.0).max(1.0)
                } else {
                    1.0
                }
            };
            periods.into_iter().map(move |periods| {
                (
                    search + model.solves(modes, periods) * slowness(periods),
                    modes,
                    periods,
                )
            })
        });
        choices
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or((0, 1), |(_, modes, periods)| (modes, periods))
    }

    /// Transients leave an open domain in a few crossings, so a wave-solve lasts about one.
    fn damped_periods(&self, omega: f64) -> usize {
        ((omega * self.discretisation.survey.crossing_time / TAU).round() as usize).max(2)
    }
}

impl Settings {
    pub fn filter(&self, parts: usize) -> Filter {
        match parts {
            1 => Filter::waveholtz(self.clock, self.periods),
            _ => Filter::complex(self.clock, self.periods),
        }
    }

    pub fn report(&self) -> FrequencyReport {
        FrequencyReport {
            omega: self.clock.omega,
            method: format!("{:?}", self.method).to_lowercase(),
            stepping: format!("{:?}", self.clock.stepping).to_lowercase(),
            periods: self.periods,
            steps_per_period: self.clock.steps_per_period,
            inner_iterations_per_step: None,
            deflation: None,
            solves: Vec::new(),
        }
    }
}
