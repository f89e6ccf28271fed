//! Questions about a patch's nodes.

use std::ops::Range;

use super::{Nodes, Patch, Role, Side, distance, indices, moved};
use crate::problem::Point;
use crate::problem::per_axis;

impl Patch {
    pub fn node(&self, [i, j, k]: [usize; 3]) -> usize {
        (i * self.shape[1] + j) * self.shape[2] + k
    }

    pub fn index(&self, node: usize) -> [usize; 3] {
        let [_, rows, columns] = self.shape;
        [
            node / (rows * columns),
            node / columns % rows,
            node % columns,
        ]
    }

    pub fn all(&self) -> [Range<usize>; 3] {
        self.shape.map(|len| 0..len)
    }

    pub fn position(&self, index: [usize; 3]) -> Point {
        match &self.nodes {
            Nodes::Tensor(axes) => per_axis(|axis| axes[axis][index[axis]]),
            Nodes::Curved(points) => points[self.node(index)],
        }
    }

    /// The length of the cell edge from a node along `axis`; backward from the last node.
    pub fn cell_length(&self, index: [usize; 3], axis: usize) -> f64 {
        let low = index[axis].min(self.shape[axis] - 2);
        let [from, to] = [low, low + 1].map(|i| self.position(moved(index, axis, i)));
        distance(from, to)
    }

    pub fn role(&self, index: [usize; 3]) -> Role {
        self.roles
            .as_ref()
            .map_or(Role::Solved, |roles| roles[self.node(index)])
    }

    /// Whether the nodes with index `i` along `axis` form a Dirichlet side.
    pub fn is_zero_line(&self, axis: usize, i: usize) -> bool {
        let last = self.shape[axis] - 1;
        let [low, high] = self.sides[axis].map(|side| side == Side::Dirichlet);
        last > 0 && (i == 0 && low || i == last && high)
    }

    pub fn is_zero(&self, index: [usize; 3]) -> bool {
        (0..3).any(|axis| self.is_zero_line(axis, index[axis]))
    }

    pub fn is_unknown(&self, index: [usize; 3]) -> bool {
        self.role(index) == Role::Solved && !self.is_zero(index) && self.is_live(index)
    }

    /// Whether cut cells leave a node a value.
    pub fn is_live(&self, index: [usize; 3]) -> bool {
        self.cut
            .as_ref()
            .is_none_or(|cut| cut.is_live(self.node(index)))
    }

    /// Whether it lies before the walls too.
    pub fn is_in_fluid(&self, index: [usize; 3]) -> bool {
        self.cut
            .as_ref()
            .is_none_or(|cut| cut.is_in_fluid(self.node(index)))
    }

    pub fn is_plain_around(&self, index: [usize; 3]) -> bool {
        self.cut
            .as_ref()
            .is_none_or(|cut| cut.is_plain_around(self.node(index)))
    }

    /// What cut cells leave of a node's volume, and of its mass.
    pub fn shares(&self, index: [usize; 3]) -> [f64; 2] {
        self.cut
            .as_ref()
            .map_or([1.0; 2], |cut| cut.shares(self.node(index)))
    }

    pub fn has_layer(&self, axis: usize, end: usize) -> bool {
        let core = &self.core[axis];
        !self.absorption[axis].is_empty() && [core.start > 0, core.end < self.shape[axis]][end]
    }

    /// All the nodes that are not absorbing layer.
    pub fn without_layer(&self) -> [Range<usize>; 3] {
        per_axis(|axis| match self.absorption[axis].is_empty() {
            true => 0..self.shape[axis],
            false => self.core[axis].clone(),
        })
    }

    /// The box around a block of nodes.
    pub fn bounds(&self, block: [Range<usize>; 3]) -> Bounds {
        match self.nodes {
            Nodes::Tensor(_) => Bounds::around([
                self.position(block.clone().map(|range| range.start)),
                self.position(block.map(|range| range.end - 1)),
            ]),
            Nodes::Curved(_) => Bounds::around(indices(block).map(|index| self.position(index))),
        }
    }
}

/// A box along the coordinate axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub min: Point,
    pub max: Point,
}

impl Bounds {
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let (mut min, mut max) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3]);
        for point in points {
            for axis in 0..3 {
                min[axis] = min[axis].min(point[axis]);
                max[axis] = max[axis].max(point[axis]);
            }
        }
        Self { min, max }
    }

    /// The longest side.
    pub fn extent(&self) -> f64 {
        (0..3).fold(0.0, |most, axis| most.max(self.max[axis] - self.min[axis]))
    }

    pub fn contains(&self, point: Point) -> bool {
        (0..3).all(|axis| self.min[axis] <= point[axis] && point[axis] <= self.max[axis])
    }

    /// The fractions of the sides at which `point` lies, within [0, 1].
    pub fn unit(&self, point: Point) -> Point {
        crate::problem::geometry::vector::fractions([self.min, self.max], point)
    }
}
