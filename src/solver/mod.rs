//! Plans, prepares once and solves many.

mod cost;
mod discretisation;
mod export;
mod fields;
mod memory;
mod modes;
mod refine;
mod settings;
mod solve;

use std::sync::Arc;
use std::time::Instant;

pub use fields::{Field, Mesh, Solution};

use crate::deflation::{Deflator, StoredBasis, Strategy};
use crate::device;
use crate::error::{Result, refuse};
use crate::krylov::Workspace;
use crate::options::Options;
use crate::problem::{Problem, Resolution};
use crate::report::{DeflationReport, DeviceReport, FrequencyReport, Report, Seconds};
use crate::wave::{Filter, Space};
use discretisation::Discretisation;
use modes::Held;
use settings::{Planner, Settings};

const REPORT_FORMAT: u32 = 1;

/// What a run would do, worked out without solving.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The chosen device.
    pub device: DeviceReport,
    /// The size of the discrete system.
    pub unknowns: usize,
    /// Each patch's nodes an axis, absorbing layer included.
    pub shapes: Vec<Vec<usize>>,
    /// The order of accuracy.
    pub order: usize,
    /// The fewest points per wavelength, at the highest frequency.
    pub points_per_wavelength: f64,
    /// The settings at each frequency, with no modes and no solves.
    pub frequencies: Vec<FrequencyReport>,
    /// The modes to deflate at each frequency.
    pub modes: Vec<usize>,
    /// Sources solved together.
    pub batch: usize,
    /// The estimated peak memory, host and device together.
    pub bytes: u64,
}

/// The iteration for the selected frequency.
struct Prepared {
    deflator: Deflator,
    workspace: Workspace,
}

/// A problem prepared on a device.
pub struct Solver {
    problem: Problem,
    options: Options,
    plan: Plan,
    seconds: Seconds,
    discretisation: Discretisation,
    space: Arc<Space>,
    probes: Vec<Vec<(u32, f64)>>,
    held: Option<Held>,
    stored_modes: Option<usize>,
    // The rest belong to the selected frequency.
    settings: Settings,
    prepared: Option<Prepared>,
    /// The nearest eigenfrequency, where a stalled solve led to a search for it.
    diagnosed: Option<f64>,
    /// DEVD stalled on inexact modes.
    needs_augmenting: bool,
    has_warned_of_resonance: bool,
}

/// Runs on a worker thread, from which parallel loops start far sooner than from outside the pool.
fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| work())
}

/// What the user should know before a long run.
fn warnings(problem: &Problem, discretisation: &Discretisation, omega: f64) -> Vec<String> {
    let mut warnings = Vec::new();
    // The rule is cautious, so a grid that the user chose may fall well short of it unremarked.
    let (has, error) = (
        discretisation.points_per_wavelength(omega),
        (10.0 * problem.accuracy).min(0.1),
    );
    if problem.resolution != Resolution::Rule && has < discretisation.points_needed(omega, error) {
        warnings.push(format!(
            "the grid is too coarse: it has {has:.1} points per wavelength at ω = {omega}, and an error of {} at order {} needs {:.1}",
            problem.accuracy,
            problem.order,
            discretisation.points_needed(omega, problem.accuracy)
        ));
    }
    if discretisation.layer_omega.is_some()
        && (problem.deflation.modes.is_some_and(|modes| modes > 0)
            || problem.deflation.basis.is_some())
    {
        warnings.push(
            "a domain with absorbing sides has no modes to deflate, so [deflation] is ignored"
                .into(),
        );
    }
    warnings
}

impl Solver {
    /// Builds the grid and operator, checks sources and receivers, opens the device and plans.
    /// The first frequency is selected. Nothing is solved.
    pub fn new(problem: &Problem, options: &Options) -> Result<Self> {
        in_pool(|| {
            let start = Instant::now();
            // These may explain a refusal below, such as a grid made huge by a slip of units.
            problem
                .warnings
                .iter()
                .for_each(|warning| options.warn(warning));
            let (lowest, highest) = problem
                .omegas
                .iter()
                .fold((f64::INFINITY, 0.0f64), |(low, high), &omega| {
                    (low.min(omega), high.max(omega))
                });
            // The lowest frequency has the thickest absorbing layer, so the plan holds for all.
            let discretisation = Discretisation::new(problem, lowest, problem.order, 1)?;
            discretisation.check_sources(problem)?;
            let probes = discretisation.probes(problem)?;
            warnings(problem, &discretisation, highest)
                .into_iter()
                .for_each(|warning| options.warn(warning));

            let device = device::open(options.device_choice(), problem.solver.precision)?;
            let planner = Planner {
                problem,
                discretisation: &discretisation,
                kind: device.report().kind,
            };
            let plan_all = |modes| {
                problem
                    .omegas
                    .iter()
                    .map(|&omega| planner.settings(omega, modes))
                    .collect::<Result<Vec<_>>>()
            };
            let basis = problem
                .deflation
                .basis
                .as_ref()
                .filter(|_| discretisation.layer_omega.is_none());
            // Planning comes first, as it refuses what would not fit.
            let mut all = plan_all(basis.map(|_| 0))?;
            let space = Arc::new(Space::new(
                device.clone(),
                discretisation.operator.clone(),
                options.clone(),
            )?);
            let stored_modes = basis
                .map(|path| {
                    StoredBasis::open(path, &discretisation.grid, &space)
                        .map(|stored| stored.count())
                })
                .transpose()?;
            if stored_modes.is_some() {
                all = plan_all(stored_modes)?;
            }
            let plan = Plan {
                device: device.report(),
                unknowns: discretisation.operator.unknowns,
                shapes: discretisation
                    .grid
                    .patches
                    .iter()
                    .map(|patch| patch.shape[..problem.dim].to_vec())
                    .collect(),
                order: problem.order,
                points_per_wavelength: discretisation.points_per_wavelength(highest),
                frequencies: all.iter().map(Settings::report).collect(),
                modes: all.iter().map(|settings| settings.modes).collect(),
                batch: all.iter().map(|settings| settings.batch).min().unwrap_or(1),
                bytes: all
                    .iter()
                    .map(|settings| planner.bytes(settings))
                    .max()
                    .unwrap_or(0),
            };
            let mut solver = Self {
                problem: problem.clone(),
                options: options.clone(),
                seconds: Seconds {
                    setup: start.elapsed().as_secs_f64(),
                    ..Seconds::default()
                },
                settings: all[0],
                plan,
                discretisation,
                space,
                probes,
                stored_modes,
                held: None,
                prepared: None,
                diagnosed: None,
                needs_augmenting: false,
                has_warned_of_resonance: false,
            };
            solver.fit_layer(problem.omegas[0])?;
            Ok(solver)
        })
    }

    /// What a run will do.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Moves to the problem's frequency of this index. Modes found so far are reused.
    pub fn select_frequency(&mut self, index: usize) -> Result<()> {
        let Some(&omega) = self.problem.omegas.get(index) else {
            refuse!(
                "there is no frequency {index}: the problem has {}",
                self.problem.omegas.len()
            );
        };
        if omega != self.settings.clock.omega {
            self.prepared = None;
            self.fit_layer(omega)?;
            self.settings = self.planner().settings(omega, self.stored_modes)?;
            self.held
                .iter_mut()
                .for_each(|held| held.is_current = false);
            (
                self.diagnosed,
                self.needs_augmenting,
                self.has_warned_of_resonance,
            ) = (None, false, false);
        }
        Ok(())
    }

    /// Rebuilds an absorbing layer that was sized for another frequency.
    fn fit_layer(&mut self, omega: f64) -> Result<()> {
        if self
            .discretisation
            .layer_omega
            .is_some_and(|sized_for| sized_for != omega)
        {
            let start = Instant::now();
            let discretisation = Discretisation::new(&self.problem, omega, self.problem.order, 1)?;
            let space = Space::new(
                self.space.device.clone(),
                discretisation.operator.clone(),
                self.options.clone(),
            )?;
            (self.probes, self.space, self.discretisation) = (
                discretisation.probes(&self.problem)?,
                Arc::new(space),
                discretisation,
            );
            self.settings = self.planner().settings(omega, None)?;
            self.seconds.setup += start.elapsed().as_secs_f64();
        }
        Ok(())
    }

    fn planner(&self) -> Planner<'_> {
        Planner {
            problem: &self.problem,
            discretisation: &self.discretisation,
            kind: self.plan.device.kind,
        }
    }

    /// Plans the selected frequency again, for this many modes.
    fn replan(&mut self, modes: Option<usize>) -> Result<()> {
        self.settings = self.planner().settings(self.settings.clock.omega, modes)?;
        self.prepared = None;
        Ok(())
    }

    fn real_filter(&self) -> Filter {
        self.settings.filter(1)
    }

    /// The selected frequency's settings and modes, with no solves.
    pub fn frequency_report(&self) -> FrequencyReport {
        let deflator = self.prepared.as_ref().map(|prepared| &prepared.deflator);
        let deflation = self.current_modes().map(
            |Held {
                 modes, wave_solves, ..
             }| DeflationReport {
                modes: modes.count(),
                method: if self.strategy(modes) == Strategy::Augmented {
                    "augmented"
                } else {
                    "direct"
                }
                .into(),
                wave_solves: wave_solves + deflator.map_or(0, |deflator| deflator.wave_solves),
                bytes: ((modes.scalars() + deflator.map_or(0, Deflator::scalars))
                    * self.problem.solver.precision.bytes()) as u64,
                predicted_rate: modes
                    .predicted_rate(&self.real_filter(), self.discretisation.spectrum()),
                eigenfrequencies: modes.eigenfrequencies.clone(),
                ranks: modes.ranks(),
            },
        );
        let inner_iterations_per_step = deflator
            .and_then(|deflator| deflator.wave.inner_iterations())
            .map(|count| count as f64);
        FrequencyReport {
            deflation,
            inner_iterations_per_step,
            ..self.settings.report()
        }
    }

    /// A report of `frequencies`, with this solver's device and time so far.
    pub fn report(&self, frequencies: Vec<FrequencyReport>) -> Report {
        Report {
            format: REPORT_FORMAT,
            converged: frequencies
                .iter()
                .flat_map(|frequency| &frequency.solves)
                .all(|solve| solve.converged),
            unknowns: self.plan.unknowns,
            device: self.plan.device.clone(),
            seconds: self.seconds,
            frequencies,
        }
    }

    /// β: what a wave-solve multiplies an undamped mode of eigenfrequency `lambda` by.
    pub fn filter(&self, lambda: f64) -> f64 {
        self.real_filter()
            .beta(lambda.min(self.discretisation.highest))
    }
}
