//! The one patch of a box, a mapped domain or a file of nodes.

use rayon::prelude::*;

use super::lagrange::position_at;
use super::{Nodes, Patch, Side, show};
use crate::error::{Result, refuse};
use crate::problem::{Condition, Domain, Formula, Point, Problem, Wall};

/// The patch with `shape` nodes, with no layer yet.
pub(super) fn patch(problem: &Problem, shape: [usize; 3]) -> Result<Patch> {
    let dim = problem.dim;
    let fraction = |axis: usize, i: usize| i as f64 / (shape[axis] - 1).max(1) as f64;
    let unit = |node: usize| {
        let index = [
            node / (shape[1] * shape[2]),
            node / shape[2] % shape[1],
            node % shape[2],
        ];
        [0, 1, 2].map(|axis| fraction(axis, index[axis]))
    };
    let every_node = (0..shape.iter().product()).into_par_iter();
    let nodes = match &problem.domain {
        &Domain::Box { min, max } => Nodes::even(min, max, shape),
        Domain::Mapped(formulas) => {
            let points: Vec<_> = every_node.map(|node| map(formulas, unit(node))).collect();
            let finite = |point: &Point| point.iter().all(|x| x.is_finite());
            if let Some(node) = points.iter().position(|point| !finite(point)) {
                refuse!(
                    "domain: the mapping gives {} at {} = {}; it must be finite",
                    show(points[node], dim),
                    ["(r, s)", "(r, s, t)"][dim - 2],
                    show(unit(node).map(|u| 2.0 * u - 1.0), dim)
                );
            }
            Nodes::Curved(points)
        }
        Domain::Nodes {
            shape: given,
            points,
        } if *given == shape => Nodes::Curved(points.to_vec()),
        Domain::Nodes {
            shape: given,
            points,
        } => {
            let original = with_nodes(problem, *given, Nodes::Curved(points.to_vec()));
            let resampled = every_node.map(|node| {
                let unit = unit(node);
                position_at(
                    &original,
                    [0, 1, 2].map(|k| unit[k] * (given[k] - 1) as f64),
                )
            });
            Nodes::Curved(resampled.collect())
        }
        Domain::Outline(_) | Domain::Overset(_) => unreachable!("not a single patch"),
    };
    Ok(with_nodes(problem, shape, nodes))
}

impl Nodes {
    /// Evenly spaced in a box.
    pub fn even(min: Point, max: Point, shape: [usize; 3]) -> Self {
        Self::Tensor([0, 1, 2].map(|axis| {
            (0..shape[axis])
                .map(|i| i as f64 / (shape[axis] - 1).max(1) as f64)
                .map(|t| (1.0 - t) * min[axis] + t * max[axis])
                .collect()
        }))
    }
}

/// The image of the fractions `unit` ∈ [0, 1] of the parameters' ranges.
fn map(formulas: &[Formula], unit: Point) -> Point {
    let parameters = unit.map(|u| 2.0 * u - 1.0);
    [0, 1, 2].map(|k| {
        formulas
            .get(k)
            .map_or(0.0, |formula| formula.eval(&parameters))
    })
}

pub(super) fn with_nodes(problem: &Problem, shape: [usize; 3], nodes: Nodes) -> Patch {
    let sides = [0, 1, 2].map(|axis| {
        [0, 1].map(|end| match problem.boundary.sides[axis][end] {
            Condition::Dirichlet | Condition::Absorbing if axis < problem.dim => Side::Dirichlet,
            _ => Side::hard(problem, Wall::Side { axis, end }),
        })
    });
    Patch {
        name: "domain".into(),
        shape,
        nodes,
        sides,
        roles: None,
        cut: None,
        core: shape.map(|len| 0..len),
        absorption: Default::default(),
    }
}
