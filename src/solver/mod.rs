//! Plans, prepares once and solves many.
//!
//! [`Solver`] is the public face of a `Context` (the problem's), an `OnGrid` (one grid's) and,
//! inside that, an `AtFrequency`.

pub(crate) mod adjoint;
mod advice;
mod at_frequency;
mod beam;
mod context;
mod cost;
mod damped_filter;
mod discretisation;
mod export;
mod fields;
mod footprint;
mod goal;
mod job;
mod lattice;
mod memory;
mod on_grid;
mod passage;
mod plan;
mod planner;
mod process_limit;
mod refine;
mod settings;
mod sweep;
mod verify;

use std::io::Write;
use std::path::Path;
use std::time::Instant;

pub use fields::{Field, Mesh, Solution};
pub use plan::Plan;
pub use verify::GridChoice;

use crate::deflation::StoredBasis;
use crate::design::Designer;
use crate::error::{Result, refuse};
use crate::grid::Design;
use crate::options::Options;
use crate::problem::Problem;
use crate::report::{FrequencyReport, Report};
use crate::wave::Arithmetic;
use context::{Context, Stage};
use discretisation::Discretisation;
use on_grid::{Answer, OnGrid};
use sweep::Sweep;
use verify::Verification;

const REPORT_FORMAT: u32 = 1;

/// A problem prepared on a device.
pub struct Solver {
    context: Context,
    main: OnGrid,
    plan: Plan,
    sweep: Sweep,
    verification: Verification,
    /// The first source at the highest frequency, from verifying until it is asked for.
    first_answer: Option<Answer>,
}

/// Runs on a worker thread, from which parallel loops start far sooner than from outside the pool.
fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| work())
}

fn stored_basis(problem: &Problem) -> Option<&Path> {
    problem
        .deflation
        .basis
        .as_deref()
        .filter(|_| !problem.has_absorbing_side())
}

/// An automatic grid depends on the frequency and on the release, so a stored basis brings its own.
fn first_design(problem: &Problem, designer: &Designer) -> Result<Design> {
    let own = designer.first(problem)?;
    let Some(path) = stored_basis(problem) else {
        return Ok(own);
    };
    let stored = match StoredBasis::design(path)? {
        Some(_) if problem.follows_the_first_rule() && problem.grid.verify == Some(false) => own,
        Some(stored) => stored,
        None => designer.of_release_1(problem)?,
    };
    let stored = Design {
        is_averaged: true,
        layer_error: own.layer_error,
        allows_ballast: stored.allows_ballast && own.allows_ballast,
        ..stored
    };
    Ok(if designer.admits(problem, &stored) {
        stored
    } else {
        own
    })
}

/// The lowest frequency has the thickest absorbing layer, so a plan on it holds for all.
fn discretise(problem: &Problem, designer: &Designer, design: &Design) -> Result<Discretisation> {
    let lowest = problem.omegas.iter().copied().fold(f64::INFINITY, f64::min);
    Discretisation::new(problem, &designer.terrain, design, lowest)
}

fn plan(context: &Context, main: &OnGrid) -> Result<(Plan, Sweep)> {
    let mut plan = main.plan(context)?;
    for report in &mut plan.frequencies {
        report.frequency = context.problem.hertz(report.omega);
    }
    let sweep = Sweep::new(context, main, &mut plan);
    Ok((plan, sweep))
}

/// Plans every frequency on a grid, and selects the first.
fn settle_on(
    context: &Context,
    design: Design,
    discretisation: Discretisation,
) -> Result<(OnGrid, Plan, Sweep)> {
    let (first, basis) = (context.problem.omegas[0], stored_basis(&context.problem));
    context.timed(Stage::Setup, || {
        let mut main = OnGrid::from_discretisation(context, design, discretisation, first, basis)?;
        let (plan, sweep) = plan(context, &main)?;
        main.select_frequency(context, first)?;
        Ok((main, plan, sweep))
    })
}

/// Solves for `items` a batch at a time, so that only one batch's vectors are held besides the fields.
fn in_batches<T: Sync>(
    context: &Context,
    main: &mut OnGrid,
    items: &[T],
    mut solve: impl FnMut(&mut OnGrid, &[T]) -> Result<Vec<Answer>>,
) -> Result<Vec<Solution>> {
    context.timed(Stage::Solve, || {
        let mut solutions = Vec::new();
        for batch in items.chunks(main.frequency.settings.batch) {
            for answer in solve(main, batch)? {
                solutions.push(main.solution_with_beam(context, answer));
            }
        }
        Ok(solutions)
    })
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
            let designer = Designer::new(problem)?;
            let design = first_design(problem, &designer)?;
            let discretisation = discretise(problem, &designer, &design)?;
            discretisation
                .check_sources(problem)?
                .into_iter()
                .for_each(|warning| options.warn(warning));
            let context = Context::open(problem, designer, options, start)?;
            let solver = Self::on_grid(context, design, discretisation)?;
            solver.main.advise(&solver.context);
            Ok(solver)
        })
    }

    fn on_grid(context: Context, design: Design, discretisation: Discretisation) -> Result<Self> {
        let (main, plan, sweep) = settle_on(&context, design, discretisation)?;
        let verification = match main.has_basis() {
            _ if !plan.verifies => Verification::Done(None),
            true => Verification::MayMeasure,
            false => Verification::MayRefine,
        };
        Ok(Self {
            context,
            main,
            plan,
            sweep,
            verification,
            first_answer: None,
        })
    }

    /// Does what `grid.verify` asks for: measures the error with the first source, and may refine
    /// the grid, which changes the plan and the meshes. [`Self::solve_sources`] does so when needed.
    ///
    /// The grid stays once modes have been found or loaded, or right-hand sides given at its nodes.
    pub fn verify(&mut self) -> Result<()> {
        let may_refine = match self.verification {
            Verification::Done(_) => return Ok(()),
            pending => pending == Verification::MayRefine,
        };
        in_pool(|| {
            let (selected, design) = (self.main.frequency.omega(), self.main.design);
            let outcome = self.measure_and_refine(may_refine);
            if self.main.design != design {
                (self.plan, self.sweep) = plan(&self.context, &self.main)?;
            }
            self.main.select_frequency(&self.context, selected)?;
            self.verification = Verification::Done(outcome?);
            Ok(())
        })
    }

    /// The grid as it stands, for [`Self::use_grid`].
    pub fn grid_choice(&self) -> GridChoice {
        GridChoice {
            design: Some(self.main.design),
            measured_error: match self.verification {
                Verification::Done(error) => error,
                _ => None,
            },
        }
    }

    /// Takes the grid that another solver of this problem settled on, in place of verifying its own.
    /// If that is another grid, the first frequency is selected.
    pub fn use_grid(&mut self, choice: &GridChoice) -> Result<()> {
        let Context {
            problem, designer, ..
        } = &self.context;
        let design = choice
            .design
            .map_or_else(|| designer.of_release_1(problem), Ok)?;
        if design != self.main.design {
            if !designer.admits(problem, &design) {
                refuse!("the stored choice of grid does not belong to this problem");
            }
            let discretisation = in_pool(|| {
                self.context
                    .timed(Stage::Setup, || discretise(problem, designer, &design))
            })?;
            (self.main, self.plan, self.sweep) =
                in_pool(|| settle_on(&self.context, design, discretisation))?;
            self.first_answer = None;
        }
        if !design.is_averaged && designer.terrain.is_rough() {
            self.context.options.warn("this run goes on with release 1's operator, which samples the medium's jumps at the nodes and may miss grid.accuracy by far; start afresh to average them");
        }
        self.verification = Verification::Done(choice.measured_error);
        Ok(())
    }

    /// From now on the user may hold something of this grid.
    fn keep_grid(&mut self) {
        if self.verification == Verification::MayRefine {
            self.verification = Verification::MayMeasure;
        }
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

    /// The indices of all frequencies, in the order that needs the fewest solves.
    pub fn frequency_order(&self) -> &[usize] {
        self.sweep.order()
    }

    /// The band of the frequency of this index; None if it is solved alone. While the solver stays
    /// within a band, it keeps a basis of its solutions there and projects later sources on that.
    pub fn band(&self, frequency: usize) -> Option<usize> {
        self.sweep.band(frequency)
    }

    /// Writes what the last [`Self::solve_sources`] added to its band's basis; no file if that is nothing.
    pub fn save_band_vectors(&self, path: impl AsRef<Path>) -> Result<()> {
        self.sweep.save(&self.main, path.as_ref())
    }

    /// Adds such a file, of a solver on the same grid, to the basis of the selected frequency's band.
    pub fn load_band_vectors(&mut self, path: impl AsRef<Path>) -> Result<()> {
        if !self.sweep.enter(&self.context, &self.main) {
            refuse!("the selected frequency is solved alone, so it has no basis to add to");
        }
        let (context, path) = (&self.context, path.as_ref());
        in_pool(|| context.timed(Stage::Solve, || self.sweep.load(&self.main, path)))
    }

    /// Finds the planned modes and sets up the iteration. Solving does so when needed.
    pub fn prepare(&mut self) -> Result<()> {
        in_pool(|| self.main.prepare(&self.context))
    }

    /// Solves for the problem's sources of these indices, [`Plan::batch`] at a time. In a
    /// [band](Self::band), those that projection answers to the tolerance take no wave-solves.
    pub fn solve_sources(&mut self, sources: &[usize]) -> Result<Vec<Solution>> {
        let count = self.context.problem.sources.len();
        if let Some(source) = sources.iter().find(|&&source| source >= count) {
            refuse!("there is no source {source}: the problem has {count}");
        }
        self.verify()?;
        let is_verified_frequency =
            self.main.frequency.omega() == self.context.problem.highest_omega();
        let place = sources.iter().position(|&source| source == 0);
        let known = self
            .first_answer
            .take_if(|_| is_verified_frequency && place.is_some());
        let mut rest = sources.to_vec();
        let known = place.zip(known);
        if let Some((place, _)) = known {
            rest.remove(place);
        }
        let Self {
            context,
            main,
            sweep,
            ..
        } = self;
        in_pool(|| {
            let is_projected = sweep.enter(context, main);
            match &known {
                _ if !is_projected => main.prepare(context)?,
                Some((_, answer)) => sweep.learn(main, answer),
                None => {}
            }
            let mut solutions =
                in_batches(context, main, &rest, |main, batch| match is_projected {
                    true => sweep.solve_sources(context, main, batch),
                    false => main.solve_sources(context, batch),
                })?;
            if let Some((place, answer)) = known {
                solutions.insert(place, main.solution_with_beam(context, answer));
            }
            Ok(solutions)
        })
    }

    /// Solves for right-hand sides f given at the nodes.
    pub fn solve(&mut self, forcings: &[Field]) -> Result<Vec<Solution>> {
        self.keep_grid();
        let Self { context, main, .. } = self;
        in_pool(|| {
            main.prepare(context)?;
            in_batches(context, main, forcings, |main, fields| {
                let forcing = |field| {
                    main.discretisation
                        .forcing_from_field(&context.problem, field)
                };
                let forcings = fields.iter().map(forcing).collect::<Result<_>>()?;
                main.solve(context, forcings)
            })
        })
    }

    /// Finds the `deflation.modes` modes nearest ω; under `"auto"`, a useful number and never none.
    pub fn find_modes(&mut self) -> Result<()> {
        self.keep_grid();
        in_pool(|| self.main.find_modes(&self.context))
    }

    /// The mode of the report's eigenfrequency of this index, of unit mass-weighted norm.
    pub fn mode(&self, index: usize) -> Result<Field> {
        let modes = self.main.modes()?;
        if index >= modes.count() {
            refuse!("there is no mode {index}: there are {}", modes.count());
        }
        if self.main.discretisation.operator.ballast.is_some() {
            refuse!(
                "these modes only serve the solves, as stiff cells were given more mass; find_modes finds the physical ones"
            );
        }
        let vector = modes.vector(&self.main.space, index)?;
        Ok(Field::new(self.main.arrays(&vector), None))
    }

    /// Writes the modes as `basis.npz`, atomically.
    pub fn save_basis(&self, path: impl AsRef<Path>) -> Result<()> {
        self.main.save_basis(path.as_ref())
    }

    /// Takes the selected frequency's modes from a stored basis, as `deflation.basis` does.
    pub fn load_basis(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.keep_grid();
        self.main.load_basis(&self.context, path.as_ref())
    }

    /// The nodes that fields are given on: those of `output.spacing` and `output.region`, or else the grid's.
    pub fn meshes(&self) -> Vec<Mesh> {
        self.main.meshes()
    }

    /// The speed of sound at the nodes.
    pub fn speed(&self) -> Field {
        self.main.speed(&self.context.problem)
    }

    /// The key, and the least and largest value, of each of the medium's quantities: over a file's
    /// samples, or a formula's values at the nodes.
    pub fn medium_ranges(&self) -> Vec<(&'static str, [f64; 2])> {
        self.main
            .discretisation
            .grid
            .medium_ranges(&self.context.problem)
    }

    /// Writes the selected frequency's discrete system: the matrix in Matrix Market form, and
    /// the right-hand sides (sources × unknowns) as .npy.
    ///
    /// Each equation is weighted by its node's volume, so the matrix of a single grid is symmetric
    /// outside a matched layer.
    /// Unknowns are the solved nodes off Dirichlet walls, layer included, patch by patch in C order.
    pub fn export(&self, matrix: impl Write, rhs: impl Write) -> Result<()> {
        self.main.export(&self.context, matrix, rhs)
    }

    /// The selected frequency's settings and modes, with no solves.
    pub fn frequency_report(&self) -> FrequencyReport {
        let (error, error_is_measured) = self.estimated_error(self.main.frequency.omega());
        FrequencyReport {
            estimated_error: Some(error),
            error_is_measured,
            ..self.main.frequency_report(&self.context)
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
            seconds: *self.context.seconds(),
            frequencies,
        }
    }

    /// β: what a wave-solve multiplies an undamped mode of eigenfrequency `lambda` by.
    pub fn filter(&self, lambda: f64) -> f64 {
        let filter = self.main.frequency.settings.filter(Arithmetic::Real);
        filter.beta(lambda.min(self.main.discretisation.highest))
    }

    /// With damping or absorbing sides, |β| of the filter that runs then, as a function of the
    /// eigenfrequency. It is for a mode with the domain's mean damping, or in an open domain its least.
    pub fn damped_filter(&self) -> Option<impl Fn(f64) -> f64 + use<>> {
        self.main.damped_filter()
    }
}
