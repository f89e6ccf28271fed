//! A small grid on which to measure the domain and the medium, before the real one is chosen.

use std::f64::consts::TAU;

use super::overset::LEAST_ACROSS;
use super::patch::Bounds;
use super::{Nodes, Patch, Sampler, indices, moved, normals, single};
use crate::error::{Result, refuse};
use crate::problem::geometry::patch::{PatchShape, Stroke};
use crate::problem::{Curve, Domain, PatchRequest, Point, Problem, Scalar};

#[derive(Clone)]
pub(crate) struct Sketch {
    /// The domain itself if it is a single patch, else the box around it.
    pub patch: Patch,
    /// Along each of the patch's axes.
    pub lengths: [f64; 3],
    pub bounds: Bounds,
    /// The patch's, roughly.
    pub volume: f64,
    /// The spacing that an outline gets if it asks for more.
    pub widest_spacing: f64,
    outline: Option<Vec<Point>>,
    holes: Vec<Vec<Point>>,
}

impl Sketch {
    pub fn of(problem: &Problem) -> Result<Self> {
        let shape = [[129, 129, 1], [33, 33, 33]][problem.dim - 2];
        let outline = match &problem.domain {
            Domain::Outline(curve) => Some(polygon(curve)),
            _ => None,
        };
        let around = match (&problem.domain, &outline) {
            (_, Some(outline)) => Some(Bounds::around(outline.iter().copied())),
            (Domain::Overset(patches), _) => {
                Some(Bounds::around(patches.iter().flat_map(landmarks)))
            }
            _ => None,
        };
        let patch = match around {
            Some(bounds) if !bounds.extent().is_normal() => {
                refuse!("domain: its walls must be finite and enclose some area")
            }
            Some(Bounds { min, max }) => {
                single::with_nodes(problem, shape, Nodes::even(min, max, shape))
            }
            None => single::patch(problem, shape)?,
        };
        let lengths = lengths(&patch, problem.dim);
        Ok(Self {
            widest_spacing: match outline {
                Some(_) => lengths[0].min(lengths[1]) / LEAST_ACROSS,
                None => f64::INFINITY,
            },
            lengths,
            volume: volume(&patch, problem.dim),
            bounds: patch.bounds(patch.all()),
            holes: problem.holes.iter().map(polygon).collect(),
            patch,
            outline,
        })
    }

    /// Whether a point of the patch is inside the outline and outside the holes.
    pub fn contains(&self, point: Point) -> bool {
        self.outline.iter().all(|outline| encloses(outline, point))
            && !self.holes.iter().any(|hole| encloses(hole, point))
    }

    /// The slowest speed at its own nodes, and among any samples.
    pub fn slowest(&self, problem: &Problem) -> Result<f64> {
        let among_samples = match &problem.medium.speed {
            Scalar::Samples(samples) => least_positive(samples.iter().copied()),
            _ => f64::INFINITY,
        };
        if problem.is_overset() {
            return self.slowest_within(problem, among_samples);
        }
        let sampler = Sampler::new(problem, std::slice::from_ref(&self.patch));
        indices(self.patch.all()).try_fold(among_samples, |least, index| {
            Ok(least.min(sampler.speed(&self.patch, index)?))
        })
    }

    /// Part of the box is outside the domain, so bad speeds are left for the operator to refuse.
    fn slowest_within(&self, problem: &Problem, among_samples: f64) -> Result<f64> {
        let [rows, columns, _] = self.patch.shape;
        let every_other = indices([0..rows.div_ceil(2), 0..columns.div_ceil(2), 0..1]);
        let speeds = every_other
            .map(|index| self.patch.position(index.map(|i| 2 * i)))
            .filter(|&point| self.contains(point))
            .chain(self.outline.iter().chain(&self.holes).flatten().copied())
            .map(|point| problem.medium.speed.at(point, self.bounds.unit(point)));
        let slowest = least_positive(speeds).min(among_samples);
        if !slowest.is_finite() {
            refuse!("medium.speed must be finite and positive, and is nowhere so in the domain");
        }
        Ok(slowest)
    }
}

/// The length each axis would have if all its cells were as long as its longest.
fn lengths(sketch: &Patch, dim: usize) -> [f64; 3] {
    let mut lengths = [0.0_f64; 3];
    let diagonal = (0..sketch.shape[0]).map(|i| sketch.shape.map(|nodes| i.min(nodes - 1)));
    let nodes = match sketch.nodes {
        Nodes::Tensor(_) => Vec::from_iter(diagonal),
        Nodes::Curved(_) => Vec::from_iter(indices(sketch.all())),
    };
    for index in nodes {
        for (axis, length) in lengths[..dim].iter_mut().enumerate() {
            let cells = (sketch.shape[axis] - 1) as f64;
            *length = length.max(sketch.cell_length(index, axis) * cells);
        }
    }
    lengths
}

fn volume(patch: &Patch, dim: usize) -> f64 {
    if let Nodes::Tensor(_) = patch.nodes {
        let Bounds { min, max } = patch.bounds(patch.all());
        return (0..dim).map(|k| max[k] - min[k]).product();
    }
    let of_cell = |cell: [usize; 3]| {
        let edge = |axis: usize| match axis < dim {
            true => {
                let [from, to] =
                    [cell, moved(cell, axis, cell[axis] + 1)].map(|node| patch.position(node));
                [0, 1, 2].map(|k| to[k] - from[k])
            }
            false => [0.0, 0.0, 1.0],
        };
        normals([0, 1, 2].map(edge)).1.abs()
    };
    indices(patch.shape.map(|nodes| 0..(nodes - 1).max(1)))
        .map(of_cell)
        .sum()
}

fn least_positive(values: impl Iterator<Item = f64>) -> f64 {
    values
        .filter(|&value| value > 0.0)
        .fold(f64::INFINITY, f64::min)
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
        Curve::Points(points)
        | Curve::Polygon {
            corners: points, ..
        } => points.iter().map(|&[x, y]| [x, y, 0.0]).collect(),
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
