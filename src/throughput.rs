//! Times the kernels that solves use, each beside a triad on the same device.

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use crate::design::Designer;
use crate::device::{self, Device, Scale, noise};
use crate::error::Result;
use crate::grid::{Grid, Scheme};
use crate::operator::Operator;
use crate::options::Options;
use crate::problem::{Precision, Problem, Stepping};
use crate::report::DeviceReport;
use crate::wave::{Clock, Filter, Space, WaveSolver};

/// One kernel's speed. docs/performance.md says how bytes are counted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Throughput {
    /// `box-2d`, `box-3d`, `wide-2d`, `wide-3d`, `mapped-2d` or `project`, with a suffix for each way it is varied.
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
}

/// Name, nodes an axis, order, precision and batch.
type Case = (&'static str, usize, usize, Precision, usize);

const CASES: [Case; 18] = [
    ("box-2d", 1024, 4, Precision::Mixed, 1),
    ("box-3d", 160, 4, Precision::Mixed, 1),
    ("wide-2d", 1024, 10, Precision::Mixed, 1),
    ("wide-3d", 160, 10, Precision::Mixed, 1),
    ("mapped-2d", 1024, 4, Precision::Mixed, 1),
    ("project", 1024, 4, Precision::Mixed, 1),
    ("box-2d-256", 256, 4, Precision::Mixed, 1),
    ("box-2d-2048", 2048, 4, Precision::Mixed, 1),
    ("box-3d-80", 80, 4, Precision::Mixed, 1),
    ("box-2d-order2", 1024, 2, Precision::Mixed, 1),
    ("box-2d-order6", 1024, 6, Precision::Mixed, 1),
    ("mapped-2d-320", 320, 4, Precision::Mixed, 1),
    ("mapped-2d-320-batch4", 320, 4, Precision::Mixed, 4),
    ("mapped-2d-320-batch16", 320, 4, Precision::Mixed, 16),
    ("project-batch4", 1024, 4, Precision::Mixed, 4),
    ("box-2d-f64", 1024, 4, Precision::F64, 1),
    ("box-3d-f64", 160, 4, Precision::F64, 1),
    ("mapped-2d-f64", 1024, 4, Precision::F64, 1),
];
/// Four points a wavelength.
const WIDE_BAND: f64 = std::f64::consts::FRAC_PI_2;
const PROJECT_MODES: usize = 32;
/// Long enough that the three vectors leave the caches.
const TRIAD_LEN: usize = 1 << 23;
const TRIAD_REPEATS: usize = 4;
const ROUNDS: usize = 5;
/// Point updates in a timed wave-solve, unless that is under `FEWEST_STEPS`.
const UPDATES: usize = 100_000_000;
const FEWEST_STEPS: usize = 96;

/// Times the kernels whose names are in `only`, or all of them if it is empty.
pub fn measure_throughput(options: &Options, only: &[&str]) -> Result<Vec<Throughput>> {
    if let Some(unknown) = only
        .iter()
        .find(|name| CASES.iter().all(|case| case.0 != **name))
    {
        crate::error::refuse!(
            "there is no kernel {unknown}; the kernels are {}",
            CASES.map(|case| case.0).join(", ")
        );
    }
    rayon::scope(|_| {
        let mut results = Vec::new();
        let mut device = device::open(options.device_choice(), Precision::Mixed)?;
        let has_f64 = device.report().f64;
        for case in CASES.into_iter().filter(|case| {
            (only.is_empty() || only.contains(&case.0)) && (has_f64 || case.3 == Precision::Mixed)
        }) {
            if device.precision() != case.3 {
                device = device::open(options.device_choice(), case.3)?;
            }
            results.push(measure(&device, options, case)?);
        }
        Ok(results)
    })
}

fn seconds(work: &dyn Fn() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64())
}

/// The best seconds of `work`, and the best bandwidth of a triad run in turn with it.
fn beside_triad(device: &dyn Device, work: &dyn Fn() -> Result<()>) -> Result<(f64, f64)> {
    let vector = |seed| device.vector(TRIAD_LEN, &|i| noise(seed, i));
    let (a, b, c) = (vector(0)?, vector(1)?, vector(2)?);
    let triad = || {
        let terms = [(Scale::All(1.0), b.all()), (Scale::All(0.5), c.all())];
        (0..TRIAD_REPEATS).for_each(|_| {
            device.blend(
                a.all(),
                device::Blend {
                    terms: &terms,
                    ..Default::default()
                },
            )
        });
        device.finish(a.all())
    };
    let mut best = [f64::INFINITY; 2];
    for _ in 0..ROUNDS {
        best = [best[0].min(seconds(work)?), best[1].min(seconds(&triad)?)];
    }
    Ok((
        best[0],
        (3 * TRIAD_REPEATS * TRIAD_LEN * device.precision().bytes()) as f64 / best[1] / 1e9,
    ))
}

fn measure(
    device: &Arc<dyn Device>,
    options: &Options,
    (name, nodes, order, precision, batch): Case,
) -> Result<Throughput> {
    let shape = vec![nodes; if name.contains("-3d") { 3 } else { 2 }];
    let points: usize = shape.iter().product();
    let is_mapped = name.starts_with("mapped");
    let domain = match is_mapped {
        true => "kind = 'mapped', x = 'r + 0.1*sin(2*s)', y = 's - 0.3*sin(2*r)'".into(),
        false => format!(
            "kind = 'box', min = {:?}, max = {:?}",
            vec![0; shape.len()],
            vec![1; shape.len()]
        ),
    };
    let problem = Problem::from_toml(&format!(
        "omega = 1\ndomain = {{ {domain} }}\ngrid = {{ order = {}, cells = {:?} }}",
        order.min(6),
        vec![nodes - 1; shape.len()]
    ))?;
    let designer = Designer::new(&problem)?;
    let mut design = designer.first(&problem)?;
    if name.starts_with("wide") {
        let wavenumber = WIDE_BAND * (nodes - 1) as f64;
        design.scheme = Scheme::Fitted {
            radius: order / 2,
            wavenumber,
        };
    }
    let grid = Grid::build(&problem, &design, 1.0, u64::MAX)?;
    let operator = Arc::new(Operator::build(&problem, &grid, &designer.terrain, 1.0)?.0);
    let (updates, scalars, (seconds, triad)) = if name.starts_with("project") {
        let (basis, v) = (
            device.block(operator.mass.len(), PROJECT_MODES)?,
            device.block(operator.mass.len(), batch)?,
        );
        (0..PROJECT_MODES)
            .for_each(|mode| device.write(basis.column(mode), &|i| noise(mode as u64, i)));
        device.copy(v.all(), basis.first(batch));
        let timing = beside_triad(&**device, &|| {
            device.fetch(device.project(basis.all(), v.all())).map(drop)
        })?;
        (
            points * PROJECT_MODES,
            1.0 + batch as f64 / PROJECT_MODES as f64,
            timing,
        )
    } else {
        let steps = (UPDATES / points / batch).max(FEWEST_STEPS);
        let clock = Clock {
            omega: operator.row_sum_bound.sqrt() * 3.0 / steps as f64 * 1.1,
            stepping: Stepping::Explicit,
            steps_per_period: steps,
        };
        let wave = WaveSolver::new(
            Arc::new(Space::new(
                device.clone(),
                operator.clone(),
                options.clone(),
            )?),
            Filter::waveholtz(clock, 1),
            batch,
        )?;
        let (x, y) = (wave.space.block(batch)?, wave.space.block(batch)?);
        (0..batch).for_each(|column| device.write(x.column(column), &|i| noise(column as u64, i)));
        let timing = beside_triad(&**device, &|| {
            wave.filtered(y.all(), x.all(), &Vec::from_iter(0..batch))
                .and_then(|()| device.finish(y.all()))
        })?;
        (
            points * batch * steps,
            5.0 + if is_mapped { 4.0 / batch as f64 } else { 0.0 },
            timing,
        )
    };
    let (gpoints_per_second, bytes_per_point) = (
        updates as f64 / seconds / 1e9,
        scalars * precision.bytes() as f64,
    );
    Ok(Throughput {
        name: name.into(),
        device: device.report(),
        shape,
        order,
        precision: format!("f{}", 8 * precision.bytes()),
        batch,
        gpoints_per_second,
        bytes_per_point,
        gigabytes_per_second: gpoints_per_second * bytes_per_point,
        triad_gigabytes_per_second: triad,
        fraction_of_triad: gpoints_per_second * bytes_per_point / triad,
    })
}
