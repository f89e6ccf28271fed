//! A patch as a continuum: positions between its nodes.

use std::ops::Range;

use super::integrand::Integrand;
use crate::grid::{Bounds, Nodes, Patch, Place, Role, Sampler, indices, overlap, widened};
use crate::problem::per_axis;
use crate::problem::{Axes, Enclosure, Local, Point, Scalar};

/// A box of fractional indices.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub low: Place,
    pub high: Place,
}

impl Block {
    pub fn point(at: Place) -> Self {
        Self { low: at, high: at }
    }

    /// The same, but from `from` to `to` along `axis`.
    pub fn along(mut self, axis: usize, from: f64, to: f64) -> Self {
        (self.low[axis], self.high[axis]) = (from, to);
        self
    }

    pub fn width(&self, axis: usize) -> f64 {
        self.high[axis] - self.low[axis]
    }

    pub fn middle(&self) -> Place {
        self.at([0.5; 3])
    }

    /// The place at these fractions of its sides.
    pub fn at(&self, fractions: [f64; 3]) -> Place {
        per_axis(|k| self.low[k] + fractions[k] * self.width(k))
    }

    /// Bit k of `corner` chooses the high end along axis k.
    pub fn corner(&self, corner: usize) -> Place {
        self.at(per_axis(|k| (corner >> k & 1) as f64))
    }

    pub fn halves(self, axis: usize) -> [Self; 2] {
        let middle = self.middle()[axis];
        [
            self.along(axis, self.low[axis], middle),
            self.along(axis, middle, self.high[axis]),
        ]
    }
}

/// What a block covers, as [`Scalar::enclose`] takes it.
#[derive(Clone, Copy)]
pub(super) struct Region {
    pub points: [Point; 2],
    pub units: [Point; 2],
    /// The axes along which the block has some width.
    pub open: Axes,
}

/// The cells of a box that a medium is integrated over.
#[derive(Clone)]
pub(super) struct Cells {
    /// The domain's nodes.
    pub core: [Range<usize>; 3],
    /// As [`Frame::all_cells`], and those of them that differ and that this rank needs.
    pub all: [Range<usize>; 3],
    pub own: [Range<usize>; 3],
}

impl Cells {
    pub fn of(medium: &Integrand) -> Self {
        Self {
            core: medium.frame.patch.core.clone(),
            all: medium.frame.all_cells(),
            own: medium.cells(),
        }
    }

    /// How many of them make a cell of another grid along an axis, whose domain has these nodes.
    pub fn ratio(&self, axis: usize, core: &Range<usize>) -> f64 {
        (self.core[axis].len().max(2) - 1) as f64 / (core.len().max(2) - 1) as f64
    }

    /// Where one of their places lies in another grid.
    pub fn place_in(&self, patch: &Patch, at: Place) -> Place {
        per_axis(|k| {
            let (own, core) = (self.core[k].start as f64, &patch.core[k]);
            core.start as f64 + (at[k] - own) / self.ratio(k, core)
        })
    }
}

/// Places are the patch's own indices. In the absorbing layer they stand for the nearest place
/// in the domain.
#[derive(Clone)]
pub(crate) struct Frame<'a> {
    pub(super) patch: &'a Patch,
    pub(super) dim: usize,
    /// The nodes that it spans.
    pub(super) nodes: [Range<usize>; 3],
    /// The slabs of nodes that integrals are wanted for, and how many cells away those reach.
    pub(super) slabs: Range<usize>,
    reach: usize,
    sampler: &'a Sampler<'a>,
    /// On a Cartesian patch, each node's coordinate and fraction of the domain; else empty.
    lines: Vec<Vec<[f64; 2]>>,
}

impl<'a> Frame<'a> {
    /// Over the domain.
    pub fn new(patch: &'a Patch, dim: usize, sampler: &'a Sampler<'a>) -> Self {
        let line = |axis: usize| {
            let node = |i: usize| {
                let (point, unit) = sampler.place(patch, crate::grid::moved([0; 3], axis, i));
                [point[axis], unit[axis]]
            };
            (0..patch.shape[axis]).map(node).collect()
        };
        Self {
            patch,
            dim,
            nodes: patch.without_layer(),
            slabs: 0..patch.shape[0],
            reach: 0,
            sampler,
            lines: match patch.nodes {
                Nodes::Tensor(_) => (0..3).map(line).collect(),
                Nodes::Curved(_) => Vec::new(),
            },
        }
    }

    /// With one cell of each absorbing layer too, which stands for all of it.
    pub fn padded(patch: &'a Patch, dim: usize, sampler: &'a Sampler<'a>) -> Self {
        let mut frame = Self::new(patch, dim, sampler);
        for (nodes, len) in frame.nodes.iter_mut().zip(patch.shape) {
            *nodes = nodes.start.saturating_sub(1)..len.min(nodes.end + 1);
        }
        frame
    }

    /// With only the cells within `reach` of these slabs.
    pub fn around(self, slabs: Range<usize>, reach: usize) -> Self {
        Self {
            slabs,
            reach,
            ..self
        }
    }

    pub(super) fn is_cartesian(&self) -> bool {
        !self.lines.is_empty()
    }

    /// The axes of slabs, of rows and along a row. In 2D a slab is one row.
    pub(super) fn sweeping_axes(&self) -> [usize; 3] {
        if self.dim == 2 { [0, 2, 1] } else { [0, 1, 2] }
    }

    /// Enough to occupy the threads, and few enough to hold.
    pub(super) fn slabs_at_once(&self) -> usize {
        rayon::current_num_threads() * if self.dim == 2 { 32 } else { 4 }
    }

    /// The cells, each named by its lowest node; in 2D there is one along z.
    pub(super) fn all_cells(&self) -> [Range<usize>; 3] {
        self.nodes
            .clone()
            .map(|nodes| nodes.start..(nodes.end - 1).max(nodes.start + 1))
    }

    /// Those that reach its slabs. A slab in a layer stands for the nearest in the domain.
    pub(super) fn cells(&self) -> [Range<usize>; 3] {
        let mut cells = self.all_cells();
        let Range { start, end } = cells[0];
        let [first, last] = [self.slabs.start, self.slabs.end].map(|it| it.clamp(start, end - 1));
        cells[0] = overlap(&widened(&(first..last + 1), self.reach, end), &cells[0]);
        cells
    }

    pub(super) fn cell(&self, index: [usize; 3]) -> Block {
        Block {
            low: index.map(|i| i as f64),
            high: per_axis(|k| (index[k] + usize::from(k < self.dim)) as f64),
        }
    }

    pub(super) fn whole(&self) -> Block {
        Block {
            low: self.nodes.clone().map(|nodes| nodes.start as f64),
            high: self.nodes.clone().map(|nodes| (nodes.end - 1) as f64),
        }
    }

    /// A block with this fraction of its width added on each side, as far as the frame goes.
    pub(super) fn widened(&self, block: &Block, fraction: f64) -> Block {
        let whole = self.whole();
        let margin = |k: usize| fraction * block.width(k);
        Block {
            low: per_axis(|k| (block.low[k] - margin(k)).max(whole.low[k])),
            high: per_axis(|k| (block.high[k] + margin(k)).min(whole.high[k])),
        }
    }

    /// A cell's nodes, in the order of [`Block::corner`].
    pub(super) fn corners(&self, cell: [usize; 3]) -> impl Iterator<Item = [usize; 3]> + use<> {
        (0..1usize << self.dim).map(move |corner| per_axis(|k| cell[k] + (corner >> k & 1)))
    }

    pub(super) fn is_used(&self, cell: [usize; 3]) -> bool {
        self.corners(cell)
            .all(|node| self.patch.role(node) != Role::Unused)
    }

    /// On a Cartesian patch, the coordinate and the fraction of the domain at a fractional index.
    #[inline]
    fn on_line(&self, axis: usize, at: f64) -> [f64; 2] {
        let line = &self.lines[axis];
        // Conversions to and from 32 bits take one instruction.
        let node = at as i32;
        let (low, fraction) = (line[node as usize], at - f64::from(node));
        match line.get(node as usize + 1) {
            Some(high) => [
                low[0] + fraction * (high[0] - low[0]),
                low[1] + fraction * (high[1] - low[1]),
            ],
            None => low,
        }
    }

    /// The arguments of [`Scalar::at`].
    #[inline]
    pub(super) fn place(&self, at: Place) -> (Point, Point) {
        if !self.is_cartesian() {
            return self.curved_place(at);
        }
        let along = |k: usize| match k < self.dim {
            true => self.on_line(k, at[k]),
            false => [0.0; 2],
        };
        let [x, y, z] = [along(0), along(1), along(2)];
        ([x[0], y[0], z[0]], [x[1], y[1], z[1]])
    }

    /// The same, given those of a place that differs only along `axis`.
    #[inline]
    pub(super) fn move_along(&self, axis: usize, at: Place, (point, unit): &mut (Point, Point)) {
        match self.is_cartesian() {
            true => [point[axis], unit[axis]] = self.on_line(axis, at[axis]),
            false => (*point, *unit) = self.curved_place(at),
        }
    }

    fn curved_place(&self, at: Place) -> (Point, Point) {
        let (mut point, mut unit) = ([0.0; 3], [0.0; 3]);
        let cell = per_axis(|k| (at[k] as usize).min(self.patch.shape[k].saturating_sub(2)));
        let fractions = per_axis(|k| at[k] - cell[k] as f64);
        for node in self.corners(cell) {
            let share = |k: usize| {
                if node[k] > cell[k] {
                    fractions[k]
                } else {
                    1.0 - fractions[k]
                }
            };
            let weight: f64 = (0..self.dim).map(share).product();
            let (own_point, own_unit) = self.sampler.place(self.patch, node);
            for k in 0..self.dim {
                point[k] += weight * own_point[k];
                unit[k] += weight * own_unit[k];
            }
        }
        (point, unit)
    }

    pub(super) fn region(&self, block: &Block) -> Region {
        let mut region = Region {
            points: [[0.0; 3]; 2],
            units: [[0.0; 3]; 2],
            open: 0,
        };
        for k in 0..self.dim {
            region.open |= Axes::from(block.width(k) > 0.0) << k;
            if self.is_cartesian() {
                let (a, b) = (
                    self.on_line(k, block.low[k]),
                    self.on_line(k, block.high[k]),
                );
                let ordered = |a: f64, b: f64| if a < b { [a, b] } else { [b, a] };
                [region.points[0][k], region.points[1][k]] = ordered(a[0], b[0]);
                [region.units[0][k], region.units[1][k]] = ordered(a[1], b[1]);
            }
        }
        if self.is_cartesian() {
            return region;
        }
        // Cells are multilinear, so the extremes are where the block meets grid lines.
        let lines = per_axis(|k| block.low[k] as usize..block.high[k].ceil() as usize + 1);
        let inside =
            |index: [usize; 3]| per_axis(|k| (index[k] as f64).clamp(block.low[k], block.high[k]));
        let places: Vec<_> = indices(lines)
            .map(|index| self.place(inside(index)))
            .collect();
        let points = Bounds::around(places.iter().map(|place| place.0));
        let units = Bounds::around(places.iter().map(|place| place.1));
        Region {
            points: [points.min, points.max],
            units: [units.min, units.max],
            ..region
        }
    }

    /// Bounds on a function, with the axes those of the patch.
    pub(super) fn enclose(&self, scalar: &Scalar, region: &Region) -> Enclosure {
        self.on_own_axes(scalar.enclose(region.points, region.units), region)
            .bounds
    }

    /// From the axes of space to those of the patch.
    pub(super) fn on_own_axes(&self, local: Local, region: &Region) -> Local {
        if self.is_cartesian() {
            return local;
        }
        let all = |axes: Axes| if axes == 0 { 0 } else { region.open };
        Local {
            bounds: Enclosure {
                varies: all(local.bounds.varies),
                jumps: all(local.bounds.jumps),
                ..local.bounds
            },
            slopes: all(local.slopes),
            ..local
        }
    }
}
