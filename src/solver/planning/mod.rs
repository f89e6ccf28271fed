//! Turns a problem's keys, `"auto"` included, into the settings for one frequency.

pub(super) mod cost;
pub(super) mod damped_filter;
pub(super) mod footprint;
pub(super) mod goal;
pub(super) mod settings;
pub(super) mod transit;

use std::f64::consts::TAU;

use super::context::Context;
use super::discretisation::Discretisation;
use super::memory::{Allowance, Usage};
use super::results::resampling::Resampling;
use crate::deflation::Search;
use crate::error::{Result, refuse};
use crate::operator::Probe;
use crate::problem::{Method, Problem, Stepping, SweepBy};
use crate::report::DeviceKind;
use crate::wave::{Arithmetic, Clock};
use cost::{DEFLATED_PERIODS, Damped, Model};
use footprint::Footprint;
use goal::Goal;
use settings::{Settings, pass_reduction};
use transit::Transit;

const USUAL_BATCH: usize = 16;
/// A GPU takes more columns of a small grid, until they have this many entries.
const FILLS_A_GPU: usize = 1 << 23;
const WIDEST_BATCH: usize = 256;
/// A problem with no sources gets its right-hand sides through the library; plan for this many.
const UNSTATED_SOURCES: usize = 8;
/// A filter's weights are held in memory, one for each step.
const MOST_STEPS: usize = 50_000_000;
/// The fewest modes that `"auto"` finds when it finds any.
pub(super) const FEW_MODES: usize = 8;
const MOST_AUTO_MODES: usize = 1000;
/// Implicit steps filter less sharply, so they must win clearly.
const IMPLICIT_HANDICAP: f64 = 1.3;
/// The largest eigenfrequency is only an estimate, so explicit steps allow for this much more.
const STABILITY_MARGIN: f64 = 1.002;
/// GMRES restarts: the shortest, the least and most that are aimed for, and one worth a smaller batch.
const SHORTEST_RESTART: usize = 8;
const LEAST_WANTED_RESTART: usize = 20;
pub(super) const LONGEST_RESTART: usize = 300;
const USEFUL_RESTART: usize = 30;
/// BiCGStab takes over where memory would force GMRES to restart more often than this.
const MOST_RESTARTS: f64 = 3.0;
/// The iterations expected in an open domain, and the allowance on the cost model's count in a closed one.
const OPEN_ITERATIONS: f64 = 20.0;
const ITERATION_MARGIN: f64 = 1.5;
/// The most periods that are tried, over the fewest.
const PERIODS_RANGE: usize = 40;
/// With damping, what modes gain is less sure, so they must win clearly.
const DAMPED_MODES_HANDICAP: f64 = 1.2;

/// The cheaper scheme. Modes belong to the grid, so their search takes it whatever the keys say.
pub(super) fn cheapest_clock(discretisation: &Discretisation, omega: f64) -> Clock {
    let [explicit, implicit] = [Stepping::Explicit, Stepping::Implicit]
        .map(|stepping| default_clock(discretisation, omega, stepping));
    if discretisation.operator.allows_implicit_steps()
        && IMPLICIT_HANDICAP * cost::period(discretisation, implicit, 1)
            < cost::period(discretisation, explicit, 1)
    {
        implicit
    } else {
        explicit
    }
}

pub(super) fn default_clock(
    discretisation: &Discretisation,
    omega: f64,
    stepping: Stepping,
) -> Clock {
    match stepping {
        Stepping::Explicit => Clock::explicit(omega, STABILITY_MARGIN * discretisation.highest),
        Stepping::Implicit => Clock::implicit(omega),
    }
}

fn clock(problem: &Problem, discretisation: &Discretisation, omega: f64) -> Result<Clock> {
    let stable = default_clock(discretisation, omega, Stepping::Explicit).steps_per_period;
    Ok(
        match (problem.solver.stepping, problem.solver.steps_per_period) {
            (None, None) => cheapest_clock(discretisation, omega),
            (Some(stepping), None) => default_clock(discretisation, omega, stepping),
            (stepping, Some(steps))
                if steps < stable
                    && (stepping == Some(Stepping::Explicit)
                        || !discretisation.operator.allows_implicit_steps()) =>
            {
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
    context: &'a Context,
    problem: &'a Problem,
    discretisation: &'a Discretisation,
    footprint: Footprint<'a>,
    allowance: Allowance,
}

impl<'a> Planner<'a> {
    pub fn new(
        context: &'a Context,
        discretisation: &'a Discretisation,
        has_basis: bool,
        probes: &'a [Probe],
        resampling: Option<&Resampling>,
    ) -> Self {
        let problem = &context.problem;
        Self {
            context,
            problem,
            discretisation,
            allowance: context.allowance(),
            footprint: Footprint {
                problem,
                discretisation,
                kind: context.device_report.kind,
                has_basis,
                // Ranks differ in their weights, which are few beside a grid that needs splitting.
                probe_bytes: probes
                    .iter()
                    .filter(|_| problem.sharing.is_none())
                    .map(Probe::bytes)
                    .sum(),
                output_nodes: resampling.map_or(0, |it| it.nodes(&problem.team())),
            },
        }
    }

    pub fn usage(&self, settings: &Settings) -> Usage {
        self.footprint.usage(settings)
    }

    /// Whether one source at a time would fit, if there were `factor` times as much of the grid.
    pub fn fits_scaled(&self, settings: &Settings, factor: f64) -> bool {
        let least = Settings {
            batch: self.problem.solver.batch.unwrap_or(1),
            restart: self.problem.solver.restart.unwrap_or(SHORTEST_RESTART),
            ..*settings
        };
        let column = self.footprint.longest_column() as f64 * factor;
        self.allowance
            .check(self.footprint.usage_scaled(&least, factor), column as u64)
            .is_ok()
    }

    /// What the grid and the operator take.
    pub fn resident(&self) -> Usage {
        self.footprint.resident() * self.discretisation.load.entries
    }

    /// Whether this much memory may be taken by choice.
    pub fn affords(&self, settings: &Settings) -> bool {
        self.allowance.affords(self.usage(settings))
    }

    /// A sweep's basis saves more than batches and long restarts do, so they leave it as much.
    fn leaves_room(&self, settings: &Settings) -> bool {
        let usage = self.usage(settings);
        let basis = usage.total * f64::from(may_project(self.problem));
        self.allowance.affords(usage + Usage::host(basis))
    }

    /// `modes` overrides `deflation.modes`.
    pub fn settings(&self, omega: f64, modes: Option<usize>) -> Result<Settings> {
        // Most open problems need only a few passes, and then no Krylov basis.
        let plain = self
            .discretisation
            .operator
            .absorber
            .is_matched()
            .then_some(Method::Fpi);
        self.settings_with(omega, modes, self.problem.solver.method.or(plain))
    }

    /// With a Krylov method chosen where there is no `method`.
    pub fn settings_with(
        &self,
        omega: f64,
        modes: Option<usize>,
        method: Option<Method>,
    ) -> Result<Settings> {
        let Self {
            problem,
            discretisation,
            ..
        } = self;
        let solver = &problem.solver;
        let is_definite =
            discretisation.operator.symmetric && discretisation.arithmetic() == Arithmetic::Real;
        if solver.method == Some(Method::Cg) && !is_definite {
            refuse!(
                "solver.method = \"cg\" needs a symmetric operator, which damping, absorbing sides and overset grids do not give; use \"gmres\" or \"bicgstab\""
            );
        }
        let most_modes = Search::most_modes(
            discretisation.operator.unknowns / problem.deflation.coarsen.pow(problem.dim as u32),
        );
        let modes = if !discretisation.operator.absorber.is_closed() || problem.sharing.is_some() {
            Some(0)
        } else {
            modes.or(problem.deflation.modes)
        };
        if let Some(modes) = modes.filter(|&modes| modes > most_modes) {
            refuse!(
                "deflation.modes = {modes} is too many for this grid, which allows {most_modes}"
            );
        }
        let sources = self.sources();
        let mut settings = Settings {
            clock: clock(problem, discretisation, omega)?,
            periods: 1,
            window: None,
            spare_periods: 0,
            method: method.unwrap_or(if is_definite {
                Method::Cg
            } else {
                Method::Gmres
            }),
            restart: solver.restart.unwrap_or(SHORTEST_RESTART),
            modes: modes.unwrap_or(0),
            batch: solver
                .batch
                .unwrap_or_else(|| self.useful_batch())
                .min(sources.max(solver.batch.unwrap_or(1))),
        };
        if discretisation.operator.absorber.is_matched() {
            settings.window = Some(transit::window(discretisation, omega));
        }
        let fits = |settings: Settings| self.leaves_room(&settings);
        while solver.batch.is_none()
            && settings.batch > 1
            && !fits(Settings {
                restart: settings.restart.max(USEFUL_RESTART),
                ..settings
            })
        {
            settings.batch = settings.batch.next_power_of_two() / 2;
        }

        let model = self.model(&settings);
        let iterations = if !discretisation.operator.absorber.is_closed() {
            settings.periods = match (solver.periods, settings.window) {
                (Some(periods), _) => periods,
                (None, Some(window)) => {
                    let transit = Transit::of_sources(self.context, discretisation, omega);
                    settings.spare_periods = transit.with_echoes - transit.direct;
                    window + transit.with_echoes
                }
                (None, None) => self.crossing_periods(omega),
            };
            OPEN_ITERATIONS
        } else {
            let affordable = |&modes: &usize| fits(Settings { modes, ..settings });
            let counts = [0]
                .into_iter()
                .chain(ladder(FEW_MODES, most_modes.min(MOST_AUTO_MODES)).filter(affordable));
            let counts: Vec<usize> = modes.map_or_else(|| counts.collect(), |modes| vec![modes]);
            let iterations;
            (settings.modes, settings.periods, iterations) = match discretisation.arithmetic() {
                Arithmetic::Real => self.cheapest(&model, &counts, settings.method),
                Arithmetic::Complex => self.cheapest_damped(&model, &counts, settings.method),
            };
            iterations * ITERATION_MARGIN
        };
        if solver.restart.is_none() {
            let wanted = (iterations as usize).clamp(LEAST_WANTED_RESTART, LONGEST_RESTART);
            let longest = ladder(SHORTEST_RESTART, wanted)
                .take_while(|&restart| {
                    fits(Settings {
                        restart,
                        ..settings
                    })
                })
                .last();
            settings.restart = longest.unwrap_or(settings.restart);
            let is_starved = (settings.restart as f64)
                < iterations.min(LONGEST_RESTART as f64) / MOST_RESTARTS
                || longest.is_none();
            if is_starved && method.is_none() && settings.method == Method::Gmres {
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
        self.allowance
            .check(self.usage(&settings), self.footprint.longest_column())?;
        Ok(settings)
    }

    fn sources(&self) -> usize {
        match self.problem.sources.len() {
            0 => UNSTATED_SOURCES,
            count => count,
        }
    }

    fn model(&self, settings: &Settings) -> Model<'a> {
        Model {
            discretisation: self.discretisation,
            clock: settings.clock,
            tolerance: Goal::new(self.context, self.discretisation, &[], settings.clock.omega)
                .first_tolerance(),
            pass_reduction: pass_reduction(self.problem.solver.precision),
            sources: self.sources(),
            batch: settings.batch,
        }
    }

    /// One source's share of the cost of a frequency with these settings.
    pub fn cost(&self, settings: &Settings) -> f64 {
        let (model, Settings { modes, periods, .. }) = (self.model(settings), *settings);
        let solves = match self.discretisation.arithmetic() {
            _ if !self.discretisation.operator.absorber.is_closed() => model.open_solves(periods),
            Arithmetic::Real => model.solves(modes, periods),
            Arithmetic::Complex => Damped::new(&model).solves(modes, periods),
        };
        (self.search_cost(&model, modes) + solves) / model.sources as f64
    }

    /// On the CPU, columns of a matched layer share nothing, and only spare its threads some waiting.
    fn useful_batch(&self) -> usize {
        let Discretisation { operator, load, .. } = self.discretisation;
        match self.footprint.kind {
            // Ranks may differ in their threads.
            DeviceKind::Cpu if operator.halo.is_some() => 1,
            DeviceKind::Cpu if operator.absorber.is_matched() => rayon::current_num_threads(),
            DeviceKind::Gpu => (FILLS_A_GPU / load.entries as usize)
                .next_power_of_two()
                .clamp(USUAL_BATCH, WIDEST_BATCH),
            _ => USUAL_BATCH,
        }
    }

    fn search_cost(&self, model: &Model, modes: usize) -> f64 {
        let clock = cheapest_clock(self.discretisation, model.clock.omega);
        let coarsen = self.problem.deflation.coarsen as f64;
        model.search(modes, clock) / coarsen.powi(self.problem.dim as i32 + 1)
    }

    /// The modes and periods of least cost, and the iterations that they take.
    fn cheapest(&self, model: &Model, counts: &[usize], method: Method) -> (usize, usize, f64) {
        let choices = counts.iter().flat_map(|&modes| {
            // Short wave-solves leave 1 − β near ω too small for f32, and too many iterations for a basis.
            let fewest = (model.density() / (modes as f64 + 4.0) / 12.0).ceil() as usize;
            let periods: Vec<usize> = self.problem.solver.periods.map_or_else(
                || ladder(fewest, PERIODS_RANGE * fewest).collect(),
                |periods| vec![periods],
            );
            let search = self.search_cost(model, modes);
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
        let (_, modes, periods) = choices
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or((0.0, 0, 1));
        (modes, periods, model.iterations(modes, periods))
    }

    /// The same with damping.
    fn cheapest_damped(
        &self,
        model: &Model,
        counts: &[usize],
        method: Method,
    ) -> (usize, usize, f64) {
        let (damped, mut best) = (Damped::new(model), (f64::INFINITY, 0, 1));
        // Damping may be far from the waves, so a wave-solve that waits for it lasts a crossing or more.
        let crossing = self.crossing_periods(model.clock.omega);
        // The fixed point gains only what fades, so it deflates no modes unasked.
        let counts = if method == Method::Fpi {
            &counts[..1]
        } else {
            counts
        };
        for &modes in counts {
            let short = (modes > 0 && method != Method::Fpi).then_some(DEFLATED_PERIODS);
            let free = short
                .into_iter()
                .chain(ladder(crossing, PERIODS_RANGE * crossing));
            let tried = self
                .problem
                .solver
                .periods
                .map_or_else(|| free.collect(), |periods| vec![periods]);
            let search = self.search_cost(model, modes);
            let handicap = if modes > 0 {
                DAMPED_MODES_HANDICAP
            } else {
                1.0
            };
            for periods in tried {
                let cost = handicap * (search + damped.solves(modes, periods));
                if cost < best.0 {
                    best = (cost, modes, periods);
                }
            }
        }
        let (_, modes, periods) = best;
        (modes, periods, damped.iterations(modes, periods))
    }

    /// Transients leave an open domain in a few crossings, so a wave-solve lasts about one.
    fn crossing_periods(&self, omega: f64) -> usize {
        ((omega * self.discretisation.survey.crossing_time / TAU).round() as usize).max(2)
    }
}

/// An absorbing layer changes with ω in more than the diagonal, and open problems need few passes.
pub(super) fn may_project(problem: &Problem) -> bool {
    /// Under `"auto"`, fewer frequencies than this are never projected.
    const FEWEST_FREQUENCIES: usize = 8;

    let is_wanted = problem.omegas.len() >= FEWEST_FREQUENCIES;
    problem
        .sweep
        .map_or(is_wanted, |by| by == SweepBy::Projection)
        && !problem.has_absorbing_side()
        && problem.sharing.is_none()
}
