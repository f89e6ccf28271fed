//! Box, mapped and overset grids, the medium on them, and interpolation from them.

mod overset;

use std::ops::Range;

use crate::error::Result;
use crate::problem::{Point, Problem};

/// One or more structured patches that cover the domain and its absorbing layer.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub dim: usize,
    pub order: usize,
    pub patches: Vec<Patch>,
    /// One for each [`Role::Interpolated`] node.
    pub links: Vec<Link>,
}

#[derive(Clone, Debug)]
pub(crate) struct Patch {
    pub name: String,
    /// Nodes an axis, layer included; the third is 1 in 2D. Nodes are numbered in C order.
    pub shape: [usize; 3],
    pub nodes: Nodes,
    /// By axis, then low and high end.
    pub sides: [[Side; 2]; 3],
    /// One a node; None when every node is [`Role::Solved`].
    pub roles: Option<Vec<Role>>,
    /// The nodes of the user's domain. The others are absorbing layer.
    pub core: [Range<usize>; 3],
    /// By axis and index, the layer's damping over the local speed; empty where there is no layer.
    pub absorption: [Vec<f64>; 3],
}

#[derive(Clone, Debug)]
pub(crate) enum Nodes {
    /// The coordinates along each axis of a Cartesian, perhaps stretched, patch; `[0.0]` for z in 2D.
    Tensor([Vec<f64>; 3]),
    Curved(Vec<Point>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    /// Its nodes are zero whatever their role.
    Dirichlet,
    Neumann,
    /// No wall: the outer order/2 lines are interpolated or unused, and there is no closure.
    Overlap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Solved,
    Interpolated,
    Unused,
}

/// A node of a patch, and its weight in a sum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Weight {
    pub patch: usize,
    pub node: usize,
    pub value: f64,
}

/// An interpolated node's value as a sum over solved nodes. A periodic image has one donor.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub patch: usize,
    pub node: usize,
    pub donors: Vec<Weight>,
}

impl Grid {
    /// The grid for the problem's highest frequency, with a layer, if any, sized for `omega`.
    ///
    /// Spacing is multiplied by `coarsen`. A grid of more than `max_nodes` is refused before it
    /// is allocated.
    pub fn build(
        problem: &Problem,
        omega: f64,
        order: usize,
        coarsen: usize,
        max_nodes: u64,
    ) -> Result<Self> {
        todo!("{problem:?} {omega} {order} {coarsen} {max_nodes}")
    }

    /// Weights over solved and interpolated nodes that give the value at `point`, or None outside
    /// the user's domain.
    pub fn weights_at(&self, point: Point) -> Option<Vec<Weight>> {
        todo!("{point:?}")
    }
}
