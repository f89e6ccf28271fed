//! A patch while the grid is put together. A periodic axis wraps here, and has no image lines yet.

use std::ops::Range;

use super::plane::{Xy, cross, pair, unit, xy};
use super::trace::Trace;
use crate::grid::{Nodes, Patch, Role, Side};

/// The fewest cells an axis: room for a fourth-order closure at both ends.
const MIN_CELLS: usize = 12;

pub(super) type Index = [usize; 2];

#[derive(Clone)]
pub(super) struct Draft {
    pub name: String,
    pub shape: [usize; 2],
    pub points: Points,
    pub sides: [[Side; 2]; 2],
    pub periodic: [bool; 2],
    pub layer: Option<Layer>,
}

#[derive(Clone)]
pub(super) enum Points {
    /// Rising coordinates along each axis.
    Tensor([Vec<f64>; 2]),
    Curved(Vec<Xy>),
}

/// As in a [`Patch`].
#[derive(Clone)]
pub(super) struct Layer {
    pub core: [Range<usize>; 2],
    pub absorption: [Vec<f64>; 2],
}

/// The cells along an axis that is `length` spacings long.
pub(super) fn cells_for(length: f64) -> usize {
    ((length - 1e-3).ceil() as usize).max(MIN_CELLS)
}

impl Draft {
    pub fn tensor(name: &str, axes: [Vec<f64>; 2], sides: [[Side; 2]; 2]) -> Self {
        Self {
            name: name.to_owned(),
            shape: [axes[0].len(), axes[1].len()],
            points: Points::Tensor(axes),
            sides,
            periodic: [false; 2],
            layer: None,
        }
    }

    /// A box's own patch.
    pub fn of_background(patch: Patch) -> Self {
        let Nodes::Tensor([x, y, _]) = patch.nodes else {
            unreachable!("a box is Cartesian");
        };
        let ([across, up, _], [first, second, _]) = (patch.core, patch.absorption);
        Self {
            layer: Some(Layer {
                core: [across, up],
                absorption: [first, second],
            }),
            ..Self::tensor("background", [x, y], [patch.sides[0], patch.sides[1]])
        }
    }

    pub fn len(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    pub fn node(&self, [i, j]: Index) -> usize {
        i * self.shape[1] + j
    }

    pub fn index(&self, node: usize) -> Index {
        [node / self.shape[1], node % self.shape[1]]
    }

    pub fn position(&self, index: Index) -> Xy {
        match &self.points {
            Points::Tensor([x, y]) => Xy::new(x[index[0]], y[index[1]]),
            Points::Curved(points) => points[self.node(index)],
        }
    }

    pub fn cells(&self, axis: usize) -> usize {
        self.shape[axis] - usize::from(!self.periodic[axis])
    }

    /// The line with this number, which wraps on a periodic axis.
    pub fn line(&self, axis: usize, number: isize) -> Option<usize> {
        let len = self.shape[axis] as isize;
        match (0..len).contains(&number) {
            true => Some(number as usize),
            false => self.periodic[axis].then(|| number.rem_euclid(len) as usize),
        }
    }

    pub fn step(&self, mut index: Index, axis: usize, by: isize) -> Option<Index> {
        index[axis] = self.line(axis, index[axis] as isize + by)?;
        Some(index)
    }

    /// A cell's corners, in turn around it.
    pub fn corners(&self, [i, j]: Index) -> [Index; 4] {
        let (k, l) = ((i + 1) % self.shape[0], (j + 1) % self.shape[1]);
        [[i, j], [k, j], [k, l], [i, l]]
    }

    pub fn all_cells(&self) -> impl Iterator<Item = Index> {
        (0..self.cells(0)).flat_map(|i| (0..self.cells(1)).map(move |j| [i, j]))
    }

    pub fn is_wall(&self, axis: usize, end: usize) -> bool {
        self.sides[axis][end] != Side::Overlap
    }

    /// The axis and end of each wall that holds a node.
    pub fn walls_at(&self, index: Index) -> impl Iterator<Item = (usize, usize)> {
        self.walls()
            .filter(move |&(axis, end)| index[axis] == end * (self.shape[axis] - 1))
    }

    fn walls(&self) -> impl Iterator<Item = (usize, usize)> {
        [(0, 0), (0, 1), (1, 0), (1, 1)]
            .into_iter()
            .filter(|&(axis, end)| self.is_wall(axis, end))
    }

    pub fn is_zero(&self, index: Index) -> bool {
        self.walls_at(index)
            .any(|(axis, end)| self.sides[axis][end] == Side::Dirichlet)
    }

    /// The unit normal into the patch at a node of a wall.
    pub fn inward(&self, index: Index, axis: usize, end: usize) -> Xy {
        let near = |axis, by| self.position(self.step(index, axis, by).unwrap_or(index));
        let tangent = near(1 - axis, 1) - near(1 - axis, -1);
        let within = near(axis, [1, -1][end]) - self.position(index);
        Xy::I * unit(tangent) * cross(tangent, within).signum()
    }

    /// Each wall, through its nodes.
    pub fn wall_traces(&self) -> impl Iterator<Item = Trace> {
        self.walls().map(|(axis, end)| {
            let index = |k: usize| {
                let mut index = [k; 2];
                index[axis] = end * (self.shape[axis] - 1);
                index
            };
            let points = (0..self.shape[1 - axis]).map(|k| self.position(index(k)));
            let key = format!("a side of patch \"{}\"", self.name);
            let trace = Trace::new(&key, points.collect(), self.periodic[1 - axis]);
            match cross(trace.chord(0), self.inward(index(0), axis, end)) > 0.0 {
                true => trace,
                false => trace.reversed(),
            }
        })
    }

    /// A place where a cell is flat, or turned over unlike most.
    pub fn fold(&self) -> Option<Xy> {
        let sines = |cell: Index| {
            let corners = self.corners(cell).map(|corner| self.position(corner));
            let edge = |k: usize| unit(corners[(k + 1) % 4] - corners[k % 4]);
            [0, 1, 2, 3].map(|k| cross(edge(k), edge(k + 1)))
        };
        let usual = self
            .all_cells()
            .flat_map(sines)
            .filter(|sine| !sine.is_nan())
            .sum::<f64>()
            .signum();
        let sound = |&cell: &Index| sines(cell).iter().all(|sine| sine * usual > 0.05);
        self.all_cells()
            .find(|cell| !sound(cell))
            .map(|cell| self.position(cell))
    }

    /// Its grid lines, or as many as a picture can show.
    pub fn lines(&self) -> Vec<Vec<[f64; 2]>> {
        let along = |axis: usize| {
            let last = self.shape[1 - axis] - 1;
            let stride = match self.points {
                Points::Tensor(_) => self.cells(axis),
                Points::Curved(_) => 1,
            };
            let line = move |other: usize| {
                let nodes = (0..=self.cells(axis)).step_by(stride).map(|k| {
                    let mut index = [other; 2];
                    index[axis] = k % self.shape[axis];
                    pair(self.position(index))
                });
                nodes.collect()
            };
            (0..last)
                .step_by(last.div_ceil(1000))
                .chain([last])
                .map(line)
        };
        along(0).chain(along(1)).collect()
    }

    /// The image lines at each end of each axis. Twice the stencil's reach keeps the metrics centred.
    pub fn images(&self, order: usize) -> [usize; 2] {
        self.periodic
            .map(|periodic| if periodic { order } else { 0 })
    }

    /// For each node of the finished patch, the node that it is or that it repeats.
    pub fn originals(&self, order: usize) -> impl Iterator<Item = Index> {
        let images = self.images(order);
        let lines = move |axis: usize| {
            let len = self.shape[axis];
            (len - images[axis]..2 * len + images[axis]).map(move |k| k % len)
        };
        lines(0).flat_map(move |i| lines(1).map(move |j| [i, j]))
    }

    pub fn patch(&self, order: usize, roles: Vec<Role>) -> Patch {
        let images = self.images(order);
        let [rows, columns] = [0, 1].map(|axis| self.shape[axis] + 2 * images[axis]);
        let nodes = match &self.points {
            Points::Tensor([x, y]) => Nodes::Tensor([x.clone(), y.clone(), vec![0.0]]),
            Points::Curved(_) => {
                let points = self.originals(order).map(|index| self.position(index));
                Nodes::Curved(points.map(|point| [point.re, point.im, 0.0]).collect())
            }
        };
        let Layer {
            core: [across, up],
            absorption: [first, second],
        } = self.layer.clone().unwrap_or(Layer {
            core: [0..rows, 0..columns],
            absorption: Default::default(),
        });
        Patch {
            name: self.name.clone(),
            shape: [rows, columns, 1],
            nodes,
            sides: [self.sides[0], self.sides[1], [Side::Neumann; 2]],
            roles: Some(roles),
            cut: None,
            core: [across, up, 0..1],
            absorption: [first, second, Vec::new()],
        }
    }

    /// The edge of a box's own domain, layer left out, counter-clockwise.
    pub fn core_edge(&self, key: &str) -> Option<Trace> {
        let core = &self.layer.as_ref()?.core;
        let [left, low] = pair(self.position(core.clone().map(|range| range.start)));
        let [right, high] = pair(self.position(core.clone().map(|range| range.end - 1)));
        let corners = [[left, low], [right, low], [right, high], [left, high]];
        Some(Trace::new(key, corners.map(xy).to_vec(), true))
    }
}
