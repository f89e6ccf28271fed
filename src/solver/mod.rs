//! Plans, prepares once and solves many.
//!
//! [`Solver`] is the public face of a `Context` (the problem's), an `OnGrid` (one grid's) and,
//! inside that, an `AtFrequency`.

pub(crate) mod adjoint;
pub(crate) mod band;
mod context;
mod discretisation;
mod focusing;
mod forecast;
mod memory;
mod plan;
mod planning;
mod reciprocity;
mod results;
mod solving;
mod split;
mod sweep;
mod verify;

use std::io::Write;
use std::path::Path;
use std::time::Instant;

pub use forecast::Pace;
pub use plan::{Plan, WallSizes};
pub use results::{Field, Mesh, Solution};
pub use verify::GridChoice;

use crate::deflation::StoredBasis;
use crate::design::Designer;
use crate::error::{Error, Result, refuse};
use crate::grid::Design;
use crate::options::{Event, Options};
use crate::problem::{Precision, Problem};
use crate::report::{FrequencyReport, Report};
use crate::solver::results::Answer;
use crate::wave::Arithmetic;
use band::{PulseGrid, Route};
use context::{Context, Stage};
use discretisation::Discretisation;
use reciprocity::Reciprocal;
use results::export::System;
use solving::OnGrid;
use sweep::Sweep;
use verify::advice::advise;
use verify::{Hold, Verification};

const REPORT_FORMAT: u32 = 1;

/// A problem prepared on a device.
///
/// # Errors
/// Any work may fail with [`Error::Device`], with [`Error::Interrupted`] once it is cancelled, with
/// [`Error::Input`] if it needs more memory than it may take, or with [`Error::NotConverged`] if
/// modes, a gradient or an array's phases cannot be found. A source's own solve that does not
/// converge is no error: its report says so.
pub struct Solver {
    context: Context,
    main: OnGrid,
    plan: Plan,
    sweep: Sweep,
    route: Route,
    /// Kept from one batch of pulses to the next.
    pulse_grid: Option<PulseGrid>,
    reciprocal: Option<Reciprocal>,
    verification: Verification,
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
    Discretisation::new(problem, &designer.terrain, design, problem.lowest_omega())
}

fn plan(context: &Context, main: &OnGrid) -> Result<(Plan, Sweep, Route)> {
    let mut plan = main.plan(context)?;
    for report in &mut plan.frequencies {
        report.frequency = context.problem.hertz(report.omega);
    }
    let sweep = Sweep::new(context, main, &mut plan);
    plan.from_receivers = reciprocity::pays(&context.problem, &main.design);
    plan.share_costs(&context.problem, &sweep);
    let route = Route::new(context, main, &mut plan)?;
    plan.count_work(&context.problem, main, &route);
    Ok((plan, sweep, route))
}

/// Plans every frequency on a grid, and selects the first.
fn settle_on(
    context: &Context,
    design: Design,
    discretisation: Discretisation,
) -> Result<(OnGrid, (Plan, Sweep, Route))> {
    let (first, basis) = (context.problem.omegas[0], stored_basis(&context.problem));
    context.timed(Stage::Setup, || {
        let mut main = OnGrid::from_discretisation(context, design, discretisation, first, basis)?;
        let planned = plan(context, &main)?;
        main.select_frequency(context, first)?;
        Ok((main, planned))
    })
}

/// The problem's warnings come first, as they may explain a refusal, such as that of a grid made
/// huge by a slip of units.
fn warned_designer(problem: &Problem, options: &Options) -> Result<Designer> {
    (problem.warnings.iter()).for_each(|warning| options.warn(warning));
    Designer::new(problem)
}

/// The problem's first grid. Its designer learns if the medium could not be filtered there.
fn first_grid(problem: &Problem, designer: &mut Designer) -> Result<(Design, Discretisation)> {
    let design = first_design(problem, designer)?;
    let discretisation = discretise(problem, designer, &design)?;
    if designer.is_filtered(problem, &design) && !discretisation.is_filtered {
        designer.filter_has_failed = true;
        if first_design(problem, designer)? != design {
            drop(discretisation);
            return first_grid(problem, designer);
        }
    }
    Ok((design, discretisation))
}

/// Opens the device, in f64 where f32 cannot do and the device has it.
fn open(
    problem: &Problem,
    designer: Designer,
    first: &Discretisation,
    options: &Options,
    start: Instant,
) -> Result<Context> {
    if problem.solver.precision == Precision::Mixed && first.is_nearly_static(first.omega) {
        let mut precise = problem.clone();
        precise.solver.precision = Precision::F64;
        if let Ok(context) = Context::open(&precise, designer.clone(), options, start) {
            options.tell(Event::Note(
                "the waves are too long beside the cells for f32, so the device works in f64"
                    .into(),
            ));
            return Ok(context);
        }
    }
    Context::open(problem, designer, options, start)
}

impl Solver {
    /// Builds the grid and operator, checks sources and receivers, opens the device and plans.
    /// The first frequency is selected. Nothing is solved.
    ///
    /// # Errors
    /// [`Error::Overlap`] for patches that make no grid;
    /// [`Error::Input`] for a source or receiver outside the domain, and
    /// otherwise [as any work may](Solver#errors).
    pub fn new(problem: &Problem, options: &Options) -> Result<Self> {
        in_pool(|| {
            let start = Instant::now();
            Self::designed(problem, warned_designer(problem, options)?, options, start)
        })
    }

    fn designed(
        problem: &Problem,
        mut designer: Designer,
        options: &Options,
        start: Instant,
    ) -> Result<Self> {
        let (design, discretisation) = first_grid(problem, &mut designer)?;
        discretisation
            .check_sources(problem)?
            .into_iter()
            .for_each(|warning| options.warn(warning));
        let context = open(problem, designer, &discretisation, options, start)?;
        let solver = Self::on_grid(context, design, discretisation)?;
        advise(&solver.main, &solver.context);
        Ok(solver)
    }

    fn on_grid(context: Context, design: Design, discretisation: Discretisation) -> Result<Self> {
        let (main, (plan, sweep, route)) = settle_on(&context, design, discretisation)?;
        Ok(Self {
            verification: Verification::new(&context, &main, plan.verifies),
            context,
            main,
            plan,
            sweep,
            route,
            pulse_grid: None,
            reciprocal: None,
        })
    }

    /// What a run will do.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Moves to the problem's frequency of this index. Modes found so far are reused.
    ///
    /// # Errors
    /// [`Error::Input`] for an unknown index, and
    /// otherwise [as any work may](Solver#errors).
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
    ///
    /// # Errors
    /// [`Error::Io`] if the file cannot be written.
    pub fn save_band_vectors(&self, path: impl AsRef<Path>) -> Result<()> {
        self.sweep.save(&self.main, path.as_ref())
    }

    /// Adds such a file, of a solver on the same grid, to the basis of the selected frequency's band.
    ///
    /// # Errors
    /// [`Error::Input`] for a file that is damaged or of another grid, and
    /// otherwise [as any work may](Solver#errors).
    pub fn load_band_vectors(&mut self, path: impl AsRef<Path>) -> Result<()> {
        if !self.sweep.enter(&self.context, &self.main) {
            refuse!("the selected frequency is solved alone, so it has no basis to add to");
        }
        let (context, path) = (&self.context, path.as_ref());
        in_pool(|| context.timed(Stage::Solve, || self.sweep.load(&self.main, path)))
    }

    /// Finds the planned modes and sets up the iteration. Solving does so when needed.
    ///
    /// # Errors
    /// It fails [as any work may](Solver#errors).
    pub fn prepare(&mut self) -> Result<()> {
        in_pool(|| self.main.prepare(&self.context))
    }

    /// Solves for the problem's sources of these indices, [`Plan::batch`] at a time. In a
    /// [band](Self::band), those that projection answers to the tolerance take no wave-solves.
    ///
    /// # Errors
    /// [`Error::Input`] for an unknown source, and
    /// otherwise [as any work may](Solver#errors).
    pub fn solve_sources(&mut self, sources: &[usize]) -> Result<Vec<Solution>> {
        self.begin_solving(sources)?;
        self.pulse_grid = None;
        in_pool(|| {
            if !self.sweep.enter(&self.context, &self.main) {
                self.main.prepare(&self.context)?;
            }
            let mut solutions = Vec::new();
            // Only one batch's vectors are held besides the fields.
            for batch in sources.chunks(self.main.frequency.settings.batch) {
                let answers = self.measured_answers(batch)?;
                let Self { context, main, .. } = &*self;
                for (&source, answer) in batch.iter().zip(answers) {
                    let solution = || main.output_nodes().solution(context, Some(source), answer);
                    solutions.push(context.timed(Stage::Solve, solution)?);
                }
            }
            Ok(solutions)
        })
    }

    /// Checks the indices, and settles the grid.
    fn begin_solving(&mut self, sources: &[usize]) -> Result<()> {
        let count = self.context.problem.sources.len();
        if let Some(source) = sources.iter().find(|&&source| source >= count) {
            refuse!("there is no source {source}: the problem has {count}");
        }
        self.try_grid()
    }

    /// Solves for a batch of sources at the frequency that the sweep has entered, but not again for
    /// those that tried the grid, and measures what is new.
    fn measured_answers(&mut self, sources: &[usize]) -> Result<Vec<Answer>> {
        let (is_on, omega) = (self.verification.is_on, self.main.frequency.omega());
        let (mut at, measurements) = self.station();
        let spare = Vec::from_iter(sources.iter().map(|&it| measurements.take_spare(omega, it)));
        spare
            .iter()
            .flatten()
            .for_each(|answer| at.sweep.learn(at.main, answer));
        let rest = sources.iter().zip(&spare).filter(|it| it.1.is_none());
        let rest = Vec::from_iter(rest.map(|(&index, _)| &at.context.problem.sources[index]));
        let mut solved = match rest.is_empty() {
            true => Vec::new(),
            false => (at.context).timed(Stage::Solve, || {
                at.sweep.solve_sources(at.context, at.main, &rest)
            })?,
        }
        .into_iter();
        let answers = Vec::from_iter(
            spare
                .into_iter()
                .filter_map(|it| it.or_else(|| solved.next())),
        );
        if is_on {
            measurements.measure_solved(&mut at, sources, &answers)?;
            self.warn_of_miss();
        }
        Ok(answers)
    }

    /// Solves for right-hand sides f given at the nodes.
    ///
    /// # Errors
    /// [`Error::Input`] for a field of the wrong shape or that is not finite, and
    /// otherwise [as any work may](Solver#errors).
    pub fn solve(&mut self, forcings: &[Field]) -> Result<Vec<Solution>> {
        self.verification.hold(Hold::InUse);
        let Self { context, main, .. } = self;
        in_pool(|| {
            main.prepare(context)?;
            let mut solutions = Vec::new();
            for fields in forcings.chunks(main.frequency.settings.batch) {
                context.timed(Stage::Solve, || {
                    let forcing = |field| {
                        main.discretisation
                            .forcing_from_field(&context.problem, field)
                    };
                    let answers =
                        main.solve(context, fields.iter().map(forcing).collect::<Result<_>>()?)?;
                    for answer in answers {
                        solutions.push(main.output_nodes().solution(context, None, answer)?);
                    }
                    Ok::<_, Error>(())
                })?;
            }
            Ok(solutions)
        })
    }

    /// Finds the `deflation.modes` modes nearest ω; under `"auto"`, a useful number and never none.
    /// Unless `grid.verify` is false their eigenfrequencies' error is measured, and the first call
    /// may refine the grid for it.
    ///
    /// # Errors
    /// [`Error::Input`] for a domain that has no modes, and
    /// otherwise [as any work may](Solver#errors).
    pub fn find_modes(&mut self) -> Result<()> {
        self.find_measured_modes()
    }

    /// The mode of the report's eigenfrequency of this index, of unit mass-weighted norm.
    ///
    /// # Errors
    /// [`Error::Input`] if there is no such mode, and
    /// otherwise [as any work may](Solver#errors).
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
        Ok(Field::new(self.main.output_nodes().arrays(&vector), None))
    }

    /// Writes the modes as `basis.npz`, atomically.
    ///
    /// # Errors
    /// [`Error::Input`] if there are no modes; [`Error::Io`] if the file cannot be written.
    pub fn save_basis(&self, path: impl AsRef<Path>) -> Result<()> {
        self.main.save_basis(path.as_ref())
    }

    /// Takes the selected frequency's modes from a stored basis, as `deflation.basis` does.
    ///
    /// # Errors
    /// [`Error::Input`] for a basis that is damaged or of another problem, and
    /// otherwise [as any work may](Solver#errors).
    pub fn load_basis(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.verification.hold(Hold::InUse);
        self.main.load_basis(&self.context, path.as_ref())
    }

    /// The nodes that fields are given on: those of `output.spacing` and `output.region`, or else the grid's.
    pub fn meshes(&self) -> Vec<Mesh> {
        self.main.output_nodes().meshes()
    }

    /// The speed of sound at the nodes.
    pub fn speed(&self) -> Field {
        let problem = &self.context.problem;
        self.main
            .output_nodes()
            .medium(problem, &problem.medium.speed)
    }

    /// The density at the nodes.
    pub fn density(&self) -> Field {
        let problem = &self.context.problem;
        self.main
            .output_nodes()
            .medium(problem, &problem.medium.density)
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
    ///
    /// # Errors
    /// [`Error::Io`] if a file cannot be written.
    pub fn export(&self, matrix: impl Write, rhs: impl Write) -> Result<()> {
        if self.context.problem.awaits_focusing() {
            refuse!("an array is focused by time reversal, so call `focus_arrays` first");
        }
        let system = System {
            context: &self.context,
            discretisation: &self.main.discretisation,
            omega: self.main.frequency.omega(),
        };
        system.export(matrix, rhs)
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
            point_updates: self.context.options.point_updates(),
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
        self.main
            .frequency
            .settings
            .damped_filter(&self.main.discretisation)
    }
}
