//! How many cells a grid gets.

use std::f64::consts::{PI, TAU};

use super::patch::Bounds;
use super::{Patch, Sampler, indices, single};
use crate::error::{Result, refuse};
use crate::problem::patch::{PatchShape, Stroke};
use crate::problem::{Curve, Domain, PatchRequest, Point, Problem, Resolution, Scalar};

/// Vector entries are indexed by `u32`; this leaves room for padding.
const MOST_NODES: u64 = 1 << 31;

/// The points per wavelength that keep the phase error across the domain near `accuracy`.
///
/// This is the rule of thumb in Appelö, Henshaw and Peng, "Numerical Study of Eigenvector
/// Deflation to Accelerate the WaveHoltz Method". A domain counts as at least one wavelength.
pub(crate) fn points_per_wavelength_needed(
    order: usize,
    wavelengths_across: f64,
    accuracy: f64,
) -> f64 {
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    let dispersion = 2.0 * factorial(order / 2).powi(2) / factorial(order + 2);
    TAU * (PI * dispersion * wavelengths_across.max(1.0) / accuracy).powf(1.0 / order as f64)
}

/// The cells between two walls that leave room for both closures.
fn fewest_cells(order: usize) -> usize {
    match order {
        2 => 2,
        4 => 10,
        _ => 16,
    }
}

fn spacing_by_rule(problem: &Problem, extent: f64, slowest: f64) -> f64 {
    let omega = problem.omegas.iter().copied().fold(0.0, f64::max);
    let wavelength = TAU * slowest / omega;
    let points = points_per_wavelength_needed(problem.order, extent / wavelength, problem.accuracy);
    wavelength.min(extent) / points
}

/// Refuses a grid of `shape` nodes that is past the limit.
pub(super) fn check_size(shape: [f64; 3], dim: usize, max_nodes: u64) -> Result<()> {
    let limit = max_nodes.min(MOST_NODES);
    if shape.iter().product::<f64>() <= limit as f64 {
        return Ok(());
    }
    let counts: Vec<_> = (shape[..dim].iter())
        .map(|&n| {
            if n < 1e12 {
                format!("{n}")
            } else {
                format!("{n:.1e}")
            }
        })
        .collect();
    refuse!(
        "grid: {} nodes do not fit in memory, which has room for about {limit}; \
         check the units of the frequency, the speed and the domain, \
         or ask for less with grid.cells, grid.spacing or grid.accuracy",
        counts.join(" × ")
    )
}

/// The nodes an axis of a single patch, layer left out.
pub(super) fn shape(
    problem: &Problem,
    order: usize,
    coarsen: usize,
    max_nodes: u64,
) -> Result<[usize; 3]> {
    let fewest = fewest_cells(order.max(problem.order)) as f64;
    // Rounding must not add a cell when the spacing divides the length.
    let cells_of = |length: f64, spacing: f64| (length / spacing * (1.0 - 1e-9)).ceil();
    let (key, cells) = match (&problem.domain, problem.resolution) {
        (Domain::Nodes { shape, .. }, _) => ("domain.file", shape.map(|n| n as f64 - 1.0)),
        (_, Resolution::Cells(cells)) => ("grid.cells", cells.map(|n| n as f64)),
        (_, Resolution::Spacing(spacing)) => {
            let lengths = lengths(&sketch(problem)?, problem.dim);
            (
                "grid.spacing",
                lengths.map(|length| cells_of(length, spacing)),
            )
        }
        (_, Resolution::Rule) => {
            let sketch = sketch(problem)?;
            let extent = sketch.bounds(sketch.all()).extent();
            let spacing = spacing_by_rule(problem, extent, slowest(problem, &sketch)?);
            let lengths = lengths(&sketch, problem.dim);
            (
                "grid.accuracy",
                lengths.map(|length| cells_of(length, spacing).max(fewest)),
            )
        }
    };
    let mut shape = [1.0; 3];
    for axis in 0..problem.dim {
        if cells[axis] < fewest {
            refuse!(
                "{key} gives {} cells along axis {}, but order {} needs at least {fewest}; \
                 use more cells or a lower grid.order",
                cells[axis],
                axis + 1,
                order.max(problem.order)
            );
        }
        shape[axis] = (cells[axis] / coarsen as f64).ceil().max(fewest) + 1.0;
    }
    check_size(shape, problem.dim, max_nodes)?;
    Ok(shape.map(|n| n as usize))
}

/// A small grid on which to measure the domain and the medium.
fn sketch(problem: &Problem) -> Result<Patch> {
    single::patch(problem, [[129, 129, 1], [33, 33, 33]][problem.dim - 2])
}

/// The length each axis would have if all its cells were as long as its longest.
fn lengths(sketch: &Patch, dim: usize) -> [f64; 3] {
    let mut lengths = [0.0_f64; 3];
    for index in indices(sketch.all()) {
        for (axis, length) in lengths[..dim].iter_mut().enumerate() {
            let cells = (sketch.shape[axis] - 1) as f64;
            *length = length.max(sketch.cell_length(index, axis) * cells);
        }
    }
    lengths
}

fn slowest(problem: &Problem, sketch: &Patch) -> Result<f64> {
    let sampler = Sampler::new(problem, std::slice::from_ref(sketch));
    if !problem.holes.is_empty() {
        return slowest_within(problem, sketch.bounds(sketch.all()));
    }
    indices(sketch.all()).try_fold(slowest_sample(problem), |least, index| {
        Ok(least.min(sampler.speed(sketch, index)?))
    })
}

/// A sketch may miss a thin slow stratum in an array.
fn slowest_sample(problem: &Problem) -> f64 {
    match &problem.medium.speed {
        Scalar::Samples(samples) => least_positive(samples.iter().copied()),
        _ => f64::INFINITY,
    }
}

fn least_positive(values: impl Iterator<Item = f64>) -> f64 {
    values
        .filter(|&value| value > 0.0)
        .fold(f64::INFINITY, f64::min)
}

/// The slowest speed inside the outline and outside the holes. The operator refuses bad speeds.
fn slowest_within(problem: &Problem, bounds: Bounds) -> Result<f64> {
    const STEPS: usize = 64;
    let holes: Vec<_> = problem.holes.iter().map(polygon).collect();
    let outline = match &problem.domain {
        Domain::Outline(curve) => Some(polygon(curve)),
        _ => None,
    };
    let lattice = indices([0..STEPS + 1, 0..STEPS + 1, 0..1]).map(|index| {
        let unit = index.map(|i| i as f64 / STEPS as f64);
        [0, 1, 2].map(|k| bounds.min[k] + unit[k] * (bounds.max[k] - bounds.min[k]))
    });
    let speeds = lattice
        .filter(|&point| outline.iter().all(|outline| encloses(outline, point)))
        .filter(|&point| !holes.iter().any(|hole| encloses(hole, point)))
        .chain(outline.iter().chain(&holes).flatten().copied())
        .map(|point| problem.medium.speed.at(point, bounds.unit(point)));
    let slowest = least_positive(speeds).min(slowest_sample(problem));
    if !slowest.is_finite() {
        refuse!("medium.speed must be finite and positive, and is nowhere so in the domain");
    }
    Ok(slowest)
}

fn polygon(curve: &Curve) -> Vec<Point> {
    const CORNERS: usize = 256;
    let angles = (0..CORNERS).map(|i| TAU * i as f64 / CORNERS as f64);
    match curve {
        Curve::Circle {
            center: [x, y],
            radius,
        } => angles
            .map(|t| [x + radius * t.cos(), y + radius * t.sin(), 0.0])
            .collect(),
        Curve::Formulas { x, y } => angles.map(|t| [x.eval(&[t]), y.eval(&[t]), 0.0]).collect(),
        Curve::Points(points) => points.iter().map(|&[x, y]| [x, y, 0.0]).collect(),
    }
}

fn encloses(polygon: &[Point], [x, y, _]: Point) -> bool {
    let sides = polygon.iter().zip(polygon.iter().cycle().skip(1));
    let crossings = sides.filter(|(a, b)| {
        (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])
    });
    crossings.count() % 2 == 1
}

/// Points of a patch that show roughly how far it extends.
fn landmarks(patch: &PatchRequest) -> Vec<Point> {
    let fractions = || (0..=32).map(|i| f64::from(i) / 32.0);
    let of_stroke = |stroke: &Stroke| match stroke {
        Stroke::Line { to } => vec![*to],
        Stroke::Arc { to, center, .. } => vec![*to, *center],
        Stroke::Formulas { x, y, range } => fractions()
            .map(|u| [range[0] + u * (range[1] - range[0])])
            .map(|t| [x.eval(&t), y.eval(&t)])
            .collect(),
    };
    let points = match &patch.shape {
        PatchShape::Box { min, max } => vec![*min, *max],
        PatchShape::Mapped { x, y, .. } => fractions()
            .flat_map(|u| fractions().map(move |v| [2.0 * u - 1.0, 2.0 * v - 1.0]))
            .map(|r| [x.eval(&r), y.eval(&r)])
            .collect(),
        PatchShape::Collar { path, .. } => {
            path.iter().flat_map(|it| of_stroke(&it.stroke)).collect()
        }
    };
    let placed = |point: [f64; 2], k: usize| (point[k] + patch.shift[k]) * patch.signs[k];
    points
        .into_iter()
        .map(|point| [placed(point, 0), placed(point, 1), 0.0])
        .collect()
}

/// The target spacing of an outline or a list of patches.
pub(super) fn spacing(problem: &Problem) -> Result<f64> {
    let bounds = match (&problem.domain, problem.resolution) {
        (_, Resolution::Spacing(spacing)) => return Ok(spacing),
        (Domain::Outline(curve), _) => Bounds::around(polygon(curve)),
        (Domain::Overset(patches), _) => Bounds::around(patches.iter().flat_map(landmarks)),
        _ => unreachable!("a single patch"),
    };
    if !bounds.extent().is_normal() {
        refuse!("domain: its walls must be finite and enclose some area");
    }
    Ok(match problem.resolution {
        Resolution::Cells(cells) => (0..2)
            .map(|k| (bounds.max[k] - bounds.min[k]) / cells[k] as f64)
            .fold(f64::INFINITY, f64::min),
        _ => spacing_by_rule(problem, bounds.extent(), slowest_within(problem, bounds)?),
    })
}
