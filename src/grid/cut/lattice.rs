//! The cells of an even box, each centred on its node. Lengths are in cells.

use std::ops::Range;

use crate::grid::{Patch, Place};
use crate::problem::{Condition, Point, Problem};

/// Rays miss walls that lie on round numbers by this much.
const NUDGE: Point = [1.414_213e-4, 1.732_051e-4, 2.236_068e-4];
/// Rays in a side of the box run this far within it.
const WITHIN: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Lattice {
    pub dim: usize,
    pub shape: [usize; 3],
    pub spacing: Point,
    pub ends: [[Condition; 2]; 3],
    /// The nodes of the user's domain.
    pub core: [Range<usize>; 3],
    origin: Point,
    domain: [Point; 2],
}

impl Lattice {
    pub fn of(problem: &Problem, patch: &Patch) -> Self {
        let core = patch.without_layer();
        let bounds = patch.bounds(core.clone());
        Self {
            dim: problem.dim,
            shape: patch.shape,
            spacing: [0, 1, 2].map(|k| match k < problem.dim {
                true => (bounds.max[k] - bounds.min[k]) / (core[k].len() - 1) as f64,
                false => 1.0,
            }),
            ends: problem.boundary.sides,
            origin: patch.position([0; 3]),
            domain: [bounds.min, bounds.max],
            core,
        }
    }

    pub fn nodes(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn stride(&self, axis: usize) -> usize {
        [self.shape[1] * self.shape[2], self.shape[2], 1][axis]
    }

    pub fn node(&self, [i, j, k]: [usize; 3]) -> usize {
        (i * self.shape[1] + j) * self.shape[2] + k
    }

    pub fn along(&self, node: usize, axis: usize) -> usize {
        // There are under 2³¹ nodes, and narrow divisions are far faster.
        (node as u32 / self.stride(axis) as u32 % self.shape[axis] as u32) as usize
    }

    pub fn index(&self, node: usize) -> [usize; 3] {
        [0, 1, 2].map(|axis| self.along(node, axis))
    }

    /// Each axis with each of its two sides.
    pub fn ways(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..2 * self.dim).map(|way| (way / 2, way % 2))
    }

    /// None past an end.
    pub fn next(&self, node: usize, axis: usize, side: usize) -> Option<usize> {
        (self.along(node, axis) != side * (self.shape[axis] - 1))
            .then(|| node + 2 * side * self.stride(axis) - self.stride(axis))
    }

    /// The cells at the ends are halves.
    pub fn length(&self, node: usize, axis: usize) -> f64 {
        let i = self.along(node, axis);
        if axis < self.dim && (i == 0 || i + 1 == self.shape[axis]) {
            0.5
        } else {
            1.0
        }
    }

    pub fn volume(&self, node: usize) -> f64 {
        (0..self.dim).map(|axis| self.length(node, axis)).product()
    }

    /// Of a whole cell's face.
    pub fn aperture(&self, node: usize, axis: usize) -> f64 {
        self.volume(node) / self.length(node, axis)
    }

    /// In the problem's units.
    pub fn cell_volume(&self) -> f64 {
        self.spacing.iter().product()
    }

    /// Whether a side holds it at zero.
    pub fn is_zero(&self, node: usize) -> bool {
        self.ways().any(|(axis, side)| {
            self.ends[axis][side] != Condition::Neumann && self.next(node, axis, side).is_none()
        })
    }

    pub fn is_in_layer(&self, axis: usize, x: f64) -> bool {
        x < self.core[axis].start as f64 || x > (self.core[axis].end - 1) as f64
    }

    /// Where the walls are looked at for a place. They continue level through the layer.
    pub fn point(&self, place: Place) -> Point {
        [0, 1, 2].map(|k| match k < self.dim {
            true => {
                let (h, [min, max]) = (self.spacing[k], self.domain.map(|it| it[k]));
                (self.origin[k] + (place[k] + NUDGE[k]) * h)
                    .clamp(min + WITHIN * h, max - WITHIN * h)
            }
            false => 0.0,
        })
    }

    pub fn place(&self, point: Point) -> Place {
        [0, 1, 2].map(|k| {
            f64::from(k < self.dim) * ((point[k] - self.origin[k]) / self.spacing[k] - NUDGE[k])
        })
    }

    /// The box that reaches `margin` past a block's nodes, and just beyond the sides.
    pub fn around(&self, block: &[Range<usize>; 3], margin: f64) -> [Point; 2] {
        let low = self.point(block.clone().map(|it| it.start as f64 - margin));
        let high = self.point(block.clone().map(|it| (it.end - 1) as f64 + margin));
        [(low, -3.0), (high, 3.0)].map(|(corner, beyond)| {
            [0, 1, 2]
                .map(|k| corner[k] + f64::from(k < self.dim) * beyond * WITHIN * self.spacing[k])
        })
    }
}
