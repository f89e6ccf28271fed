//! Box, mapped and overset grids, the medium on them, and interpolation from them.

pub(crate) mod cut;
mod design;
pub(crate) mod fitted;
mod interpolate;
mod lagrange;
mod layer;
mod locate;
mod medium;
mod overset;
mod patch;
mod ranges;
mod resolution;
mod single;
mod sketch;
mod split;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(crate) use crate::problem::geometry::vector::dot;
pub(crate) use design::{Design, Frequencies, Scheme, Size};
pub(crate) use lagrange::{Place, lagrange, tangents_at, window};
use locate::Locator;
pub(crate) use locate::normals;
pub(crate) use medium::{Material, Sampler};
pub(crate) use patch::Bounds;
pub(crate) use resolution::{check_size, points_per_wavelength_needed, sbp_dispersion};
pub(crate) use sketch::Sketch;
pub(crate) use split::{Split, overlap, widened};

use crate::error::Result;
use crate::problem::{Point, Problem, Wall};

/// One or more structured patches that cover the domain and its absorbing layer.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub dim: usize,
    pub order: usize,
    pub patches: Vec<Patch>,
    /// One for each [`Role::Interpolated`] node.
    pub links: Vec<Link>,
    pub is_averaged: bool,
    pub allows_ballast: bool,
    /// On a box with fitted stencils.
    pub fit: Option<fitted::Fit>,
    /// Where ranks share such a box.
    pub split: Option<Split>,
    /// One a patch, made at the first search.
    locators: OnceLock<Vec<Locator>>,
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
    /// In a fitted box with walls of other shapes.
    pub cut: Option<Arc<cut::Cut>>,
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
    /// A Neumann side, with this wall's term on its nodes.
    Impedance(Wall),
    /// No wall: the outer order/2 lines are interpolated or unused, and there is no closure.
    Overlap,
}

impl Side {
    /// The side of a wall whose condition is Neumann's.
    fn hard(problem: &Problem, wall: Wall) -> Self {
        if problem.boundary.impedances.has(wall) {
            Self::Impedance(wall)
        } else {
            Self::Neumann
        }
    }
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
    pub fn new(dim: usize, order: usize, patches: Vec<Patch>, links: Vec<Link>) -> Self {
        Self {
            dim,
            order,
            patches,
            links,
            is_averaged: true,
            allows_ballast: false,
            fit: None,
            split: None,
            locators: OnceLock::new(),
        }
    }

    /// With a layer, if any, sized for `omega`. A grid of more than `max_nodes` is refused before
    /// it is allocated.
    pub fn build(problem: &Problem, design: &Design, omega: f64, max_nodes: u64) -> Result<Self> {
        Self::serving(problem, design, Frequencies::One(omega), max_nodes, None)
    }

    /// With the cut cells of an `earlier` grid, if they are its own.
    pub fn serving(
        problem: &Problem,
        design: &Design,
        frequencies: Frequencies,
        max_nodes: u64,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let mut grid = Self::lay_out(problem, design, frequencies, max_nodes)?;
        if let (Some(fit), [patch]) = (&grid.fit, &mut grid.patches[..]) {
            patch.cut = cut::Cut::of(
                problem,
                patch,
                fit,
                earlier.and_then(|it| it.patches[0].cut.as_ref()),
            )?;
        }
        Ok(Self {
            split: Split::of(problem, &grid)?,
            is_averaged: design.is_averaged,
            allows_ballast: design.allows_ballast,
            ..grid
        })
    }

    fn lay_out(
        problem: &Problem,
        design: &Design,
        frequencies: Frequencies,
        max_nodes: u64,
    ) -> Result<Self> {
        let order = design.scheme.order();
        let cells = match design.size {
            Size::Spacing(spacing) => {
                return overset::build(problem, None, spacing, order, max_nodes);
            }
            Size::Cells(cells) => cells,
        };
        resolution::check_size(
            "grid",
            cells.map(|n| n as f64 + 1.0),
            problem.dim,
            max_nodes,
        )?;
        let patch = single::patch(problem, cells.map(|n| n + 1))?;
        if let Scheme::Fitted { radius, wavenumber } = design.scheme {
            let stencil = (radius, wavenumber);
            let (patch, fit) = fitted::fit(
                problem,
                patch,
                stencil,
                design.layer_error,
                frequencies,
                max_nodes,
            )?;
            return Ok(Self {
                fit: Some(fit),
                ..Self::new(problem.dim, order, vec![patch], Vec::new())
            });
        }
        let patch = layer::add(problem, patch, design, frequencies.lowest(), max_nodes)?;
        if problem.holes.is_empty() {
            return Ok(Self::new(problem.dim, order, vec![patch], Vec::new()));
        }
        let corner = patch.core.clone().map(|range| range.start);
        let spacing = (0..problem.dim)
            .map(|axis| patch.cell_length(corner, axis))
            .fold(0.0, f64::max);
        overset::build(problem, Some(patch), spacing, order, max_nodes)
    }
}

/// A position as messages show it.
pub(crate) fn show(point: Point, dim: usize) -> String {
    let parts: Vec<_> = point[..dim]
        .iter()
        .map(|&x| format!("{}", x as f32))
        .collect();
    format!("({})", parts.join(", "))
}

pub(crate) fn distance(a: Point, b: Point) -> f64 {
    (0..3).map(|k| (a[k] - b[k]).powi(2)).sum::<f64>().sqrt()
}

/// The indices of a block of nodes, in C order.
pub(crate) fn indices(block: [Range<usize>; 3]) -> impl Iterator<Item = [usize; 3]> {
    let [slabs, rows, columns] = block;
    slabs
        .flat_map(move |i| rows.clone().map(move |j| (i, j)))
        .flat_map(move |(i, j)| columns.clone().map(move |k| [i, j, k]))
}

/// `point`, moved by `step` along `axis`.
pub(crate) fn shifted(mut point: Point, axis: usize, step: f64) -> Point {
    point[axis] += step;
    point
}

/// `index` with its entry along `axis` replaced.
pub(crate) fn moved(mut index: [usize; 3], axis: usize, to: usize) -> [usize; 3] {
    index[axis] = to;
    index
}
