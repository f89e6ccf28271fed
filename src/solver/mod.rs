//! Plans, prepares once and solves many.
//!
//! [`Solver`] is the public face of a `Context` (the problem's), an `OnGrid` (one grid's) and,
//! inside that, an `AtFrequency`.

mod at_frequency;
mod context;
mod cost;
mod discretisation;
mod export;
mod fields;
mod footprint;
mod memory;
mod on_grid;
mod plan;
mod planner;
mod refine;
mod settings;

use std::io::Write;
use std::path::Path;
use std::time::Instant;

pub use fields::{Field, Mesh, Solution};
pub use plan::Plan;

use crate::error::{Result, refuse};
use crate::options::Options;
use crate::problem::Problem;
use crate::report::{FrequencyReport, Report};
use crate::wave::Arithmetic;
use context::{Context, Stage};
use on_grid::{Answer, GridChoice, OnGrid};

const REPORT_FORMAT: u32 = 1;

/// A problem prepared on a device.
pub struct Solver {
    context: Context,
    main: OnGrid,
    plan: Plan,
}

/// Runs on a worker thread, from which parallel loops start far sooner than from outside the pool.
fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| work())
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
            let choice = GridChoice::of(problem);
            // The lowest frequency has the thickest absorbing layer, so the plan holds for all.
            let lowest = problem.omegas.iter().copied().fold(f64::INFINITY, f64::min);
            let discretisation = choice.discretise(problem, lowest)?;
            discretisation.check_sources(problem)?;
            for warning in plan::warnings(problem, &discretisation) {
                options.warn(warning);
            }

            let context = Context::open(problem, options, start)?;
            let first = problem.omegas[0];
            let has_modes = discretisation.layer_omega.is_none();
            let basis = problem.deflation.basis.as_deref().filter(|_| has_modes);
            let mut main = context.timed(Stage::Setup, || {
                OnGrid::from_discretisation(&context, choice, discretisation, first, basis)
            })?;
            let plan = context.timed(Stage::Setup, || main.plan(&context))?;
            main.select_frequency(&context, first)?;
            Ok(Self {
                context,
                main,
                plan,
            })
        })
    }

    /// What a run will do.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Moves to the problem's frequency of this index. Modes found so far are reused.
    pub fn select_frequency(&mut self, index: usize) -> Result<()> {
        let Some(&omega) = self.context.problem.omegas.get(index) else {
            refuse!(
                "there is no frequency {index}: the problem has {}",
                self.context.problem.omegas.len()
            );
        };
        self.main.select_frequency(&self.context, omega)
    }

    /// Finds the planned modes and sets up the iteration. Solving does so when needed.
    pub fn prepare(&mut self) -> Result<()> {
        in_pool(|| self.main.prepare(&self.context))
    }

    /// Solves for the problem's sources of these indices, [`Plan::batch`] at a time.
    pub fn solve_sources(&mut self, sources: &[usize]) -> Result<Vec<Solution>> {
        let count = self.context.problem.sources.len();
        if let Some(source) = sources.iter().find(|&&source| source >= count) {
            refuse!("there is no source {source}: the problem has {count}");
        }
        self.solve_in_batches(sources, OnGrid::solve_sources)
    }

    /// Solves for right-hand sides f given at the nodes.
    pub fn solve(&mut self, forcings: &[Field]) -> Result<Vec<Solution>> {
        self.solve_in_batches(forcings, |main, context, fields| {
            let forcing = |field| {
                main.discretisation
                    .forcing_from_field(&context.problem, field)
            };
            let forcings = fields.iter().map(forcing).collect::<Result<_>>()?;
            main.solve(context, forcings)
        })
    }

    fn solve_in_batches<T: Sync>(
        &mut self,
        items: &[T],
        solve: impl Fn(&mut OnGrid, &Context, &[T]) -> Result<Vec<Answer>> + Sync,
    ) -> Result<Vec<Solution>> {
        let Self { context, main, .. } = self;
        in_pool(|| {
            main.prepare(context)?;
            context.timed(Stage::Solve, || {
                let mut solutions = Vec::new();
                for batch in items.chunks(main.frequency.settings.batch) {
                    for answer in solve(main, context, batch)? {
                        solutions.push(main.discretisation.solution(answer));
                    }
                }
                Ok(solutions)
            })
        })
    }

    /// Finds the `deflation.modes` modes nearest ω; under `"auto"`, a useful number and never none.
    pub fn find_modes(&mut self) -> Result<()> {
        in_pool(|| self.main.find_modes(&self.context))
    }

    /// The mode of the report's eigenfrequency of this index, of unit mass-weighted norm.
    pub fn mode(&self, index: usize) -> Result<Field> {
        let modes = self.main.modes()?;
        if index >= modes.count() {
            refuse!("there is no mode {index}: there are {}", modes.count());
        }
        let vector = modes.vector(&self.main.space, index)?;
        Ok(Field::new(self.main.discretisation.arrays(&vector), None))
    }

    /// Writes the modes as `basis.npz`, atomically.
    pub fn save_basis(&self, path: impl AsRef<Path>) -> Result<()> {
        self.main.save_basis(path.as_ref())
    }

    /// Takes the selected frequency's modes from a stored basis, as `deflation.basis` does.
    pub fn load_basis(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.main.load_basis(&self.context, path.as_ref())
    }

    /// The nodes that fields are given on.
    pub fn meshes(&self) -> Vec<Mesh> {
        self.main.discretisation.meshes()
    }

    /// The speed of sound at the nodes.
    pub fn speed(&self) -> Field {
        self.main.discretisation.speed(&self.context.problem)
    }

    /// Writes the selected frequency's discrete system: the matrix in Matrix Market form, and
    /// the right-hand sides (sources × unknowns) as .npy.
    ///
    /// Each equation is weighted by its node's volume, so the matrix of a single grid is symmetric.
    /// Unknowns are the solved nodes off Dirichlet walls, layer included, patch by patch in C order.
    pub fn export(&self, matrix: impl Write, rhs: impl Write) -> Result<()> {
        self.main.export(&self.context, matrix, rhs)
    }

    /// The selected frequency's settings and modes, with no solves.
    pub fn frequency_report(&self) -> FrequencyReport {
        self.main.frequency_report(&self.context)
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
            seconds: *self.context.seconds(),
            frequencies,
        }
    }

    /// β: what a wave-solve multiplies an undamped mode of eigenfrequency `lambda` by.
    pub fn filter(&self, lambda: f64) -> f64 {
        let filter = self.main.frequency.settings.filter(Arithmetic::Real);
        filter.beta(lambda.min(self.main.discretisation.highest))
    }
}
