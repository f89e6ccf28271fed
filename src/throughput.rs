//! Times the kernels that solves use, each beside a triad on the same device.

mod cases;

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use crate::device::{self, Blend, Block, Device, Scale, noise};
use crate::error::{Error, Result};
use crate::operator::Operator;
use crate::options::Options;
use crate::problem::{Precision, Stepping};
use crate::report::DeviceReport;
use crate::solver::{Pace, Solver};
use crate::wave::{Clock, Filter, Space, WaveSolver};
use cases::{CASES, Case, Class, Work};

/// One kernel's speed. docs/performance.md says how bytes are counted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Throughput {
    /// `box`, `wide`, `layer`, `density`, `mapped`, `project` or `solve`, with a suffix for each way it is varied.
    pub name: String,
    /// Where it ran.
    pub device: DeviceReport,
    /// Nodes an axis.
    pub shape: Vec<usize>,
    /// The order of accuracy; for wide stencils, twice their radius.
    pub order: usize,
    /// `"f32"` or `"f64"`.
    pub precision: String,
    /// Columns advanced together.
    pub batch: usize,
    /// Point updates, or for `project` basis entries, in billions a second.
    pub gpoints_per_second: f64,
    /// The bytes counted for each.
    pub bytes_per_point: f64,
    /// The product of those two.
    pub gigabytes_per_second: f64,
    /// The triad's bandwidth, timed in turn with the kernel.
    pub triad_gigabytes_per_second: f64,
    /// The kernel's bandwidth over the triad's.
    pub fraction_of_triad: f64,
    /// For a whole solve, its time, set-up included.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
    /// For a whole solve, the time outside the device's passes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host_nanoseconds_per_unknown: Option<f64>,
    /// For a whole solve, what [`Plan::expected_seconds`](crate::Plan::expected_seconds) goes by.
    #[serde(skip)]
    pub pace: Option<Pace>,
}

const PROJECT_MODES: usize = 32;
/// Long enough that the three vectors leave a processor's caches, and what a large GPU needs more.
const TRIAD_LEN: usize = 1 << 23;
const TRIAD_GROWTH: usize = 8;
/// What is timed lasts about this long, so that starting it and waiting for it count for little.
const ROUND_SECONDS: f64 = 0.05;
const MOST_ROUNDS: usize = 5;
/// On a slow device, two rounds do once they have taken this long.
const PATIENCE_SECONDS: f64 = 3.0;
/// A wave-solve also passes over its vectors a few times, which this many steps outweigh.
const FEWEST_STEPS: usize = 96;
const FEWEST_SOFTWARE_STEPS: usize = 24;

/// Times the kernels whose names are in `only`, or all of them if it is empty.
///
/// # Errors
/// [`Error::Input`] for an unknown name, and otherwise [as any work may](Solver#errors).
pub fn measure_throughput(options: &Options, only: &[&str]) -> Result<Vec<Throughput>> {
    if let Some(unknown) = only
        .iter()
        .find(|name| CASES.iter().all(|case| case.name != **name))
    {
        crate::error::refuse!(
            "there is no kernel {unknown}; the kernels are {}",
            CASES.map(|case| case.name).join(", ")
        );
    }
    rayon::scope(|_| {
        let mut results = Vec::new();
        let mut bench = Bench::open(options, Precision::Mixed)?;
        let has_f64 = bench.device.report().f64;
        for case in CASES {
            let is_wanted = only.is_empty() || only.contains(&case.name);
            if !is_wanted || (case.precision == Precision::F64 && !has_f64) {
                continue;
            }
            if bench.device.precision() != case.precision {
                bench = Bench::open(options, case.precision)?;
            }
            results.push(match case.work {
                Work::Project => bench.project(&case)?,
                Work::Solve => bench.solve(&case)?,
                _ => bench.steps(&case)?,
            });
        }
        Ok(results)
    })
}

fn seconds(work: &dyn Fn() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64())
}

/// The scalars a point that a plain fused step must move. docs/performance.md lists them.
fn step_scalars(case: &Case, operator: &Operator) -> f64 {
    const LEVELS: f64 = 3.0;
    const SUM: f64 = 2.0;
    let arrays = operator
        .fitted()
        .map_or(0, |(_, interior)| interior.arrays().count()) as f64;
    let states = operator.layer_states() as f64 / operator.mass.len() as f64;
    match case.work {
        Work::Mapped => LEVELS + SUM + 4.0 / case.batch as f64,
        // Two sums and two forces.
        Work::Layer | Work::Solve => LEVELS + 2.0 * SUM + 2.0 + arrays + 2.0 * states,
        _ => LEVELS + SUM + arrays,
    }
}

/// The best time of some work, and the best bandwidth of the triad in turn with it.
struct Timing {
    seconds: f64,
    triad: f64,
}

struct Bench<'a> {
    options: &'a Options,
    device: Arc<dyn Device>,
    class: Class,
    triad: [Block; 3],
    /// Bytes a second in a first trial, which sets the length of the rounds.
    bandwidth: f64,
}

impl<'a> Bench<'a> {
    fn open(options: &'a Options, precision: Precision) -> Result<Self> {
        let device = device::open_chosen(options, precision)?;
        let class = Class::of(&*device);
        let vector =
            |seed| device.vector(TRIAD_LEN * class.growth(TRIAD_GROWTH), &|i| noise(seed, i));
        let mut bench = Self {
            triad: [vector(0)?, vector(1)?, vector(2)?],
            options,
            device,
            class,
            bandwidth: 0.0,
        };
        // The first trial compiles the shader.
        for _ in 0..2 {
            bench.bandwidth = bench.triad()?;
        }
        Ok(bench)
    }

    /// How often work on so many scalars fits in a round.
    fn repeats(&self, scalars: f64) -> usize {
        let bytes = scalars * self.device.precision().bytes() as f64;
        ((ROUND_SECONDS * self.bandwidth / bytes).ceil() as usize).max(1)
    }

    /// Bytes a second.
    fn triad(&self) -> Result<f64> {
        let [a, b, c] = self.triad.each_ref().map(Block::all);
        let repeats = self.repeats(3.0 * a.len() as f64);
        let blend = Blend {
            terms: &[(Scale::All(1.0), b), (Scale::All(0.5), c)],
            ..Blend::default()
        };
        let seconds = seconds(&|| {
            (0..repeats).for_each(|_| self.device.blend(a, blend));
            self.device.finish(a)
        })?;
        Ok((3 * repeats * a.len() * self.device.precision().bytes()) as f64 / seconds)
    }

    fn beside_triad(&self, work: &dyn Fn() -> Result<()>) -> Result<Timing> {
        let start = Instant::now();
        let mut best = Timing {
            seconds: f64::INFINITY,
            triad: 0.0,
        };
        for round in 1..=MOST_ROUNDS {
            self.options.check_cancel()?;
            best.seconds = best.seconds.min(seconds(work)?);
            best.triad = best.triad.max(self.triad()?);
            if self.class == Class::Software
                && round > 1
                && start.elapsed().as_secs_f64() > PATIENCE_SECONDS
            {
                break;
            }
        }
        Ok(best)
    }

    /// `updates` is the work for each node, and `scalars` what each update moves.
    fn row(
        &self,
        case: &Case,
        shape: Vec<usize>,
        updates: usize,
        scalars: f64,
        timing: Timing,
    ) -> Throughput {
        let points: usize = shape.iter().product();
        let gpoints_per_second = (points * updates) as f64 / timing.seconds / 1e9;
        let bytes_per_point = scalars * case.precision.bytes() as f64;
        let gigabytes_per_second = gpoints_per_second * bytes_per_point;
        Throughput {
            name: case.name.into(),
            device: self.device.report(),
            shape,
            order: case.order,
            precision: format!("f{}", 8 * case.precision.bytes()),
            batch: case.batch,
            gpoints_per_second,
            bytes_per_point,
            gigabytes_per_second,
            triad_gigabytes_per_second: timing.triad / 1e9,
            fraction_of_triad: gigabytes_per_second * 1e9 / timing.triad,
            seconds: None,
            host_nanoseconds_per_unknown: None,
            pace: None,
        }
    }

    fn project(&self, case: &Case) -> Result<Throughput> {
        let device = &*self.device;
        let (operator, shape) = case.operator(self.class)?;
        let len = operator.mass.len();
        let basis = device.block(len, PROJECT_MODES)?;
        let v = device.block(len, case.batch)?;
        for mode in 0..PROJECT_MODES {
            device.write(basis.column(mode), &|i| noise(mode as u64, i));
        }
        device.copy(v.all(), basis.first(case.batch));
        let repeats = self.repeats((len * PROJECT_MODES) as f64);
        let timing = self.beside_triad(&|| {
            let sums: Vec<_> = (0..repeats)
                .map(|_| device.project(basis.all(), v.all()))
                .collect();
            sums.into_iter()
                .try_for_each(|sums| device.fetch(sums).map(drop))
        })?;
        let scalars = 1.0 + case.batch as f64 / PROJECT_MODES as f64;
        Ok(self.row(case, shape, repeats * PROJECT_MODES, scalars, timing))
    }

    fn steps(&self, case: &Case) -> Result<Throughput> {
        /// ω·(steps a period) over the highest eigenfrequency: a little more than the stable π.
        const STABLE_TURN: f64 = 3.3;
        let device = &*self.device;
        let (operator, shape) = case.operator(self.class)?;
        let scalars = step_scalars(case, &operator);
        let fewest = match self.class {
            Class::Software => FEWEST_SOFTWARE_STEPS,
            _ => FEWEST_STEPS,
        };
        let steps = fewest.max(self.repeats(scalars * (operator.mass.len() * case.batch) as f64));
        let clock = Clock {
            omega: operator.row_sum_bound.sqrt() * STABLE_TURN / steps as f64,
            stepping: Stepping::Explicit,
            steps_per_period: steps,
        };
        let filter = match case.work {
            Work::Layer => Filter::settled(clock, 1, 1),
            _ => Filter::waveholtz(clock, 1),
        };
        let space = Space::new(
            self.device.clone(),
            Arc::new(operator),
            self.options.clone(),
        )?;
        let wave = WaveSolver::new(Arc::new(space), filter, case.batch)?;
        let x = device.block(wave.len(), case.batch)?;
        let y = device.block(wave.len(), case.batch)?;
        let columns = Vec::from_iter(0..case.batch);
        for &column in &columns {
            device.write(x.column(column), &|i| noise(column as u64, i));
        }
        let timing = self.beside_triad(&|| {
            match case.work {
                Work::Layer => wave.respond(y.all(), x.all(), &columns)?,
                _ => wave.filtered(y.all(), x.all(), &columns)?,
            }
            device.finish(y.all())
        })?;
        Ok(self.row(
            case,
            shape,
            case.batch * wave.filter.steps(),
            scalars,
            timing,
        ))
    }

    /// From the problem to its solution, once, as a user would wait for it.
    fn solve(&self, case: &Case) -> Result<Throughput> {
        let problem = case.problem(self.class)?;
        let mut solver = Solver::new(&problem, self.options)?;
        let solve = solver.solve_sources(&[0])?.remove(0).report;
        if let Some(cause) = solve.failure {
            return Err(Error::NotConverged(cause));
        }
        let spent = solver.report(Vec::new()).seconds;
        let seconds = spent.setup + spent.solve;
        let frequency = solver.frequency_report();
        let steps = solve.wave_solves * frequency.periods * frequency.steps_per_period;
        let plan = solver.plan();
        let scalars = step_scalars(case, solver.operator());
        let timing = Timing {
            seconds,
            triad: self.triad()?,
        };
        Ok(Throughput {
            order: plan.order,
            seconds: Some(seconds),
            pace: Some(plan.pace(spent)),
            host_nanoseconds_per_unknown: Some(
                (seconds - spent.passes) * 1e9 / plan.unknowns as f64,
            ),
            ..self.row(case, plan.shapes[0].clone(), steps, scalars, timing)
        })
    }
}
