//! Warnings about problems that are valid but probably not what was meant.

use std::f64::consts::TAU;

use super::positions::distance;
use super::{Curve, Domain, Point, Problem, Resolution, Scalar, SourceShape};
use crate::number::rounded;

/// The densest metal over the lightest gas is a quarter of this, and speeds differ far less.
const WIDEST_CONTRAST: f64 = 1e6;

/// The domain's size, roughly, before there is a grid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub dim: usize,
    pub center: Point,
    /// Of a box's axes, and otherwise the diagonal; infinite where that is unknown.
    pub lengths: Point,
    /// Of the box around it, where that is known.
    pub corners: Option<[Point; 2]>,
}

impl Extent {
    pub fn of(domain: &Domain, dim: usize) -> Self {
        let (center, size) = center_and_size(domain).unwrap_or(([0.0; 3], f64::INFINITY));
        let around =
            |sign: f64| [0, 1, 2].map(|k| center[k] + f64::from(k < dim) * sign * size / 2.0);
        let (lengths, corners) = match *domain {
            Domain::Box { min, max } => ([0, 1, 2].map(|k| max[k] - min[k]), Some([min, max])),
            _ => ([size; 3], size.is_finite().then(|| [-1.0, 1.0].map(around))),
        };
        Self {
            dim,
            center,
            lengths,
            corners,
        }
    }

    /// What is odd about samples whose voxels fill the box between these corners.
    pub fn doubt_about_samples(&self, [low, high]: [Point; 2]) -> Option<String> {
        const SLIP: f64 = 100.0;
        let [min, max] = self.corners?;
        let longest =
            |low: Point, high: Point| (0..self.dim).map(|k| high[k] - low[k]).fold(0.0, f64::max);
        let ratio = longest(low, high) / longest(min, max);
        let is_apart = (0..self.dim).any(|k| high[k] < min[k] || low[k] > max[k]);
        let cause = match ratio {
            SLIP.. => {
                "far more than the domain; if `origin` and `spacing` are in millimetres, convert them to metres"
            }
            _ if ratio < 1.0 / SLIP => {
                "far less than the domain; if the domain is in millimetres, convert it to metres"
            }
            _ if is_apart => "which is outside the domain; check `origin`",
            _ => return None,
        };
        let show = |point: Point| {
            point[..self.dim]
                .iter()
                .map(|&x| rounded(x, 4))
                .collect::<Vec<_>>()
                .join(", ")
        };
        Some(format!(
            "the samples reach from ({}) to ({}), {cause}",
            show(low),
            show(high)
        ))
    }
}

pub(super) fn warnings(problem: &Problem) -> Vec<String> {
    let medium = &problem.medium;
    let quantities = [
        ("medium.speed", &medium.speed),
        ("medium.density", &medium.density),
        ("medium.damping", &medium.damping),
    ];
    let fields = problem
        .sources
        .iter()
        .filter_map(|source| match &source.terms[0].shape {
            SourceShape::Field(values) => Some((source.origin.as_str(), values)),
            _ => None,
        });
    let strays = quantities[..2]
        .iter()
        .filter_map(|(key, scalar)| absurd_range(key, scalar));
    let swaps = quantities
        .into_iter()
        .chain(fields)
        .filter_map(|(key, scalar)| swapped_axes(problem, key, scalar));
    strays.chain(mixed_units(problem)).chain(swaps).collect()
}

/// Samples of a positive quantity that span more than any medium does.
fn absurd_range(key: &str, scalar: &Scalar) -> Option<String> {
    let Scalar::Samples(samples) = scalar else {
        return None;
    };
    let [least, most] =
        [f64::min, f64::max].map(|pick| samples.iter().copied().fold(f64::NAN, pick));
    if most < WIDEST_CONTRAST * least {
        return None;
    }
    // A fill value stands apart from all the others.
    let cause = [most, least].into_iter().find_map(|fill| {
        let others = samples.iter().copied().filter(|&value| value != fill);
        let [low, high] = [f64::min, f64::max].map(|pick| others.clone().fold(f64::NAN, pick));
        let is_the_odd_one = low < high || fill.ln().abs() > low.ln().abs();
        (high < WIDEST_CONTRAST * low && is_the_odd_one).then(|| {
            format!(
                "{} is likely a fill value for missing data ({} of {} samples), as the others run from {} to {}; replace it",
                rounded(fill, 4),
                samples.len() - others.count(),
                samples.len(),
                rounded(low, 4),
                rounded(high, 4)
            )
        })
    });
    Some(format!(
        "{key} runs from {} to {}: {}",
        rounded(least, 4),
        rounded(most, 4),
        cause
            .as_deref()
            .unwrap_or("the file's `dtype` or byte order is likely wrong, or it holds fill values")
    ))
}

/// A speed in the wrong unit makes the domain absurdly many, or few, wavelengths across.
fn mixed_units(problem: &Problem) -> Option<String> {
    let (center, size) = center_and_size(&problem.domain)?;
    let speed = problem.medium.speed.at(center, [0.5; 3]);
    let omega = problem.highest_omega();
    let wavelengths = omega * size / (TAU * speed);
    let is_unit_speed = matches!(problem.medium.speed, Scalar::Constant(1.0));
    if (0.1..15.0).contains(&speed) && wavelengths > 400.0 && !is_unit_speed {
        Some(format!(
            "medium.speed is about {speed:.2}, which makes the domain {wavelengths:.0} wavelengths across; \
             if it is in km/s and lengths are in m, convert it to m/s (`scale = 1000` for a file)"
        ))
    } else if speed > 100.0 && wavelengths > 3000.0 && omega > TAU * 2e4 {
        Some(format!(
            "the domain is {wavelengths:.0} wavelengths across; if its lengths are in millimetres, convert them to metres"
        ))
    } else if speed > 500.0 && wavelengths < 0.1 {
        Some(format!(
            "medium.speed is about {speed:.0}, which makes the domain only {wavelengths:.1e} wavelengths across; \
             if it is in m/s and lengths are in km, convert it to km/s (`scale = 0.001` for a file)"
        ))
    } else {
        None
    }
}

/// The middle and the diagonal of the domain's bounding box, roughly.
pub(super) fn center_and_size(domain: &Domain) -> Option<(Point, f64)> {
    let points: Vec<Point> = match domain {
        Domain::Box { min, max } => vec![*min, *max],
        Domain::Mapped(formulas) => {
            let lattice = (0..27).map(|n| [n % 3, n / 3 % 3, n / 9].map(|i| f64::from(i - 1)));
            let image =
                |r: Point| [0, 1, 2].map(|axis| formulas.get(axis).map_or(0.0, |f| f.eval(&r)));
            lattice.map(image).collect()
        }
        Domain::Nodes { points, .. } => points
            .iter()
            .step_by(points.len() / 4096 + 1)
            .copied()
            .collect(),
        Domain::Outline(Curve::Circle {
            center: [x, y],
            radius,
        }) => return Some(([*x, *y, 0.0], 2.0 * radius)),
        Domain::Outline(Curve::Formulas { x, y }) => {
            let angles = (0..32).map(|n| [TAU * f64::from(n) / 32.0]);
            angles.map(|t| [x.eval(&t), y.eval(&t), 0.0]).collect()
        }
        Domain::Outline(
            Curve::Points(points)
            | Curve::Polygon {
                corners: points, ..
            },
        ) => points.iter().map(|&[x, y]| [x, y, 0.0]).collect(),
        Domain::Overset(_) => return None,
    };
    let corner = |pick: fn(f64, f64) -> f64| {
        points
            .iter()
            .copied()
            .reduce(|a, b| [0, 1, 2].map(|axis| pick(a[axis], b[axis])))
    };
    let (low, high) = (corner(f64::min)?, corner(f64::max)?);
    let center = [0, 1, 2].map(|axis| low[axis].midpoint(high[axis]));
    Some((center, distance(low, high)))
}

/// Samples that would match the grid's nodes, or be evenly spaced, if only their axes were reversed.
fn swapped_axes(problem: &Problem, key: &str, scalar: &Scalar) -> Option<String> {
    let Scalar::Samples(samples) = scalar else {
        return None;
    };
    let shape = samples
        .sampling
        .spans_the_domain()
        .then(|| samples.shape())?;
    let reversed: Vec<usize> = shape.iter().rev().copied().collect();
    let nodes = match (&problem.domain, problem.grid.resolution) {
        (Domain::Nodes { shape, .. }, _) => *shape,
        (_, Resolution::Cells(cells)) => cells.map(|cells| cells + 1),
        _ => [0; 3],
    };
    let fits_reversed = match &problem.domain {
        _ if nodes.starts_with(shape) => false,
        _ if nodes.starts_with(&reversed) => true,
        Domain::Box { min, max } => {
            // The widest sample spacing over the narrowest.
            let unevenness = |shape: &[usize]| {
                let spacings = shape
                    .iter()
                    .enumerate()
                    .map(|(axis, &n)| (max[axis] - min[axis]) / (n - 1) as f64);
                spacings.clone().fold(0.0, f64::max) / spacings.fold(f64::INFINITY, f64::min)
            };
            unevenness(&reversed) < 1.25 && unevenness(shape) > 1.25 * unevenness(&reversed)
        }
        _ => false,
    };
    fits_reversed.then(|| {
        format!(
            "{key} has shape {shape:?}, but {reversed:?} would fit the domain: its axes may be swapped. \
             The first axis is x; reorder `shape`, or set `transpose = true`"
        )
    })
}
