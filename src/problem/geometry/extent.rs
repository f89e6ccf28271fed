//! The size of the domain, before there is a grid.

use std::f64::consts::TAU;

use super::positions::distance;
use crate::number::rounded;
use crate::problem::{Curve, Domain, Point};

/// The domain's size, roughly, before there is a grid.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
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

/// The middle and the diagonal of the domain's bounding box, roughly.
pub(crate) fn center_and_size(domain: &Domain) -> Option<(Point, f64)> {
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
