//! A uniform, orthogonal stand-in for a 2D patch around a point source.

use faer::Mat;

use super::Peak;
use crate::grid::{
    Grid, Patch, Place, Role, Side, distance, dot, indices, lagrange, moved, normals, tangents_at,
    window,
};
use crate::operator::sbp::{Axis, End, sum};
use crate::problem::Point;

/// The lattice reaches this many cells from the source.
const REACH: f64 = 12.0;
/// Beyond this many cells the peak is smooth enough to interpolate.
const NEAR: f64 = 8.0;

pub(super) struct Neighbourhood<'a> {
    patch: &'a Patch,
    order: usize,
    lines: [Line; 2],
}

/// The lattice along one axis.
struct Line {
    /// The patch's index of the first node. The lattice runs on past the patch's overlap sides.
    first: isize,
    len: usize,
    /// The source's fractional index in the lattice.
    source: f64,
    step: f64,
    period: Option<isize>,
    wall: Option<Wall>,
}

#[derive(Clone, Copy)]
struct Wall {
    end: usize,
    /// That of the source's image: −1 in a Dirichlet wall.
    sign: f64,
    /// From the source to its image.
    to_image: Point,
}

impl<'a> Neighbourhood<'a> {
    /// None if the patch is far from the point.
    pub fn around(grid: &'a Grid, number: usize, at: Point) -> Option<Self> {
        let patch = &grid.patches[number];
        let place = grid
            .locate(number, at)
            .or_else(|| beyond_overlap(grid, number, at))?;
        let inside = [0, 1, 2].map(|k| place[k].clamp(0.0, (patch.shape[k] - 1) as f64));
        let (position, tangents) = tangents_at(patch, inside, grid.order + 2);
        let line = |k: usize| {
            let last = (patch.shape[k] - 1) as f64;
            let end = usize::from(place[k] > last / 2.0);
            let mut foot = inside;
            foot[k] = [0.0, last][end];
            let is_wall = patch.sides[k][end] != Side::Overlap
                && !patch.has_layer(k, end)
                && (foot[k] - place[k]).abs() < REACH
                && patch.role(foot.map(|x| x.round() as usize)) != Role::Unused;
            let mut span = [place[k].floor() + 1.0 - REACH, place[k].floor() + REACH];
            let wall = is_wall.then(|| {
                span[end] = foot[k];
                let (foot, _) = tangents_at(patch, foot, grid.order + 2);
                Wall {
                    end,
                    sign: if patch.sides[k][end] == Side::Dirichlet {
                        -1.0
                    } else {
                        1.0
                    },
                    to_image: [0, 1, 2].map(|c| 2.0 * (foot[c] - position[c])),
                }
            });
            Line {
                first: span[0] as isize,
                len: (span[1] - span[0]) as usize + 1,
                source: place[k] - span[0],
                step: dot(tangents[k], tangents[k]).sqrt(),
                period: period(grid, number, k),
                wall,
            }
        };
        Some(Self {
            patch,
            order: grid.order,
            lines: [0, 1].map(line),
        })
    }

    pub fn shortest_step(&self) -> f64 {
        self.lines[0].step.min(self.lines[1].step)
    }

    /// For each wall, the step from the source to its image, and the image's sign.
    pub fn mirrors(&self) -> impl Iterator<Item = (Point, f64)> {
        self.lines
            .iter()
            .filter_map(|line| line.wall)
            .map(|wall| (wall.to_image, wall.sign))
    }

    /// A node's indices in the lattice.
    fn find(&self, node: usize) -> Option<[usize; 2]> {
        let [i, j, _] = self.patch.index(node);
        Some([self.lines[0].find(i)?, self.lines[1].find(j)?])
    }

    pub fn is_near(&self, node: usize) -> bool {
        let close = |(line, i): (&Line, usize)| (i as f64 - line.source).abs() < NEAR;
        self.find(node)
            .is_some_and(|at| self.lines.iter().zip(at).all(close))
    }

    /// The source's weights on the patch's unknowns.
    pub fn weights(&self) -> Vec<([usize; 3], f64)> {
        let [rows, columns] = [0, 1].map(|k| {
            let (line, weights) = (&self.lines[k], self.lines[k].weights(self.order));
            let nodes = (0..self.patch.shape[k]).filter_map(|i| Some((i, weights[line.find(i)?])));
            nodes.filter(|node| node.1 != 0.0).collect::<Vec<_>>()
        });
        indices([0..rows.len(), 0..columns.len(), 0..1])
            .map(|[i, j, _]| ([rows[i].0, columns[j].0, 0], rows[i].1 * columns[j].1))
            .filter(|&(index, _)| self.patch.is_unknown(index))
            .collect()
    }

    /// By node, the discrete solution of Δu = δ less the exact one with a flat `core`.
    pub fn defect(&self, core: f64) -> impl Fn(usize) -> f64 {
        let [x, y] = &self.lines;
        let mirrors = self.lines.iter().enumerate().filter_map(|(k, line)| {
            let (wall, mut step) = (line.wall?, [0.0; 3]);
            step[k] = 2.0 * line.offset([0, line.len - 1][wall.end]);
            Some((step, wall.sign))
        });
        let peak = Peak::new([0.0; 3], mirrors, core);
        let exact = Mat::from_fn(x.len, y.len, |i, j| {
            peak.at([x.offset(i), y.offset(j), 0.0])
        });
        let [p, q] = [x, y].map(|line| Modes::of(line, self.order));
        let [across, down] = [x, y].map(|line| line.weights(self.order));
        let residual = Mat::from_fn(x.len, y.len, |i, j| across[i] * down[j])
            - &p.stiffness * &exact * &q.mass
            - &p.mass * &exact * &q.stiffness;
        let residual = p.vectors.transpose() * residual * &q.vectors;
        let amplitudes = Mat::from_fn(p.values.len(), q.values.len(), |i, j| {
            residual[(i, j)] / (p.values[i] + q.values[j])
        });
        let defect = &p.vectors * amplitudes * q.vectors.transpose();
        move |node| self.find(node).map_or(0.0, |[i, j]| defect[(i, j)])
    }
}

impl Line {
    fn find(&self, index: usize) -> Option<usize> {
        let mut i = index as isize - self.first;
        if let Some(period) = self.period {
            i -= period * ((i as f64 - self.source) / period as f64).round() as isize;
        }
        usize::try_from(i).ok().filter(|&i| i < self.len)
    }

    fn offset(&self, i: usize) -> f64 {
        (i as f64 - self.source) * self.step
    }

    fn weights(&self, order: usize) -> Vec<f64> {
        let nodes = window(self.source, order + 2, self.len);
        let (values, _) = lagrange(nodes.len(), self.source - nodes.start as f64);
        let mut weights = vec![0.0; self.len];
        weights[nodes.clone()].copy_from_slice(&values[..nodes.len()]);
        weights
    }
}

/// The second derivative along a line, and its eigenpairs on the nodes that are not held fixed.
struct Modes {
    mass: Mat<f64>,
    stiffness: Mat<f64>,
    values: Vec<f64>,
    /// Orthonormal in the mass.
    vectors: Mat<f64>,
}

impl Modes {
    fn of(line: &Line, order: usize) -> Self {
        let (mut ends, mut fixed) = ([End::Overlap; 2], [order / 2; 2]);
        if let Some(wall) = line.wall {
            (ends[wall.end], fixed[wall.end]) = (End::Wall, usize::from(wall.sign < 0.0));
        }
        let (axis, len) = (Axis::new(order, line.len, ends), line.len);
        let mut stiffness = Mat::<f64>::zeros(len, len);
        for (i, edges) in axis.edges.iter().enumerate() {
            for edge in edges {
                let g = sum(&edge.terms, |_| 1.0 / line.step);
                stiffness[(i, edge.other)] += g;
                stiffness[(i, i)] -= g;
            }
        }
        let mass = |i: usize| axis.norm[i] * line.step;
        let free = Mat::from_fn(len, len - fixed[0] - fixed[1], |i, j| {
            f64::from(i == j + fixed[0]) / mass(i).sqrt()
        });
        let eigen = (free.transpose() * &stiffness * &free)
            .self_adjoint_eigen(faer::Side::Lower)
            .expect("the matrix is small and finite");
        Self {
            mass: Mat::from_fn(len, len, |i, j| f64::from(i == j) * mass(i)),
            stiffness,
            values: eigen.S().column_vector().iter().copied().collect(),
            vectors: free * eigen.U(),
        }
    }
}

/// The nodes after which a patch repeats along `axis`.
fn period(grid: &Grid, number: usize, axis: usize) -> Option<isize> {
    let patch = &grid.patches[number];
    grid.links.iter().find_map(|link| match link.donors[..] {
        [donor] if link.patch == number && donor.patch == number => {
            let [image, original] = [link.node, donor.node].map(|node| patch.index(node));
            (moved(image, axis, original[axis]) == original)
                .then(|| image[axis].abs_diff(original[axis]) as isize)
        }
        _ => None,
    })
}

/// The place of a point a few cells beyond one of a patch's overlap sides.
fn beyond_overlap(grid: &Grid, number: usize, at: Point) -> Option<Place> {
    let patch = &grid.patches[number];
    let miss = |index: &[usize; 3]| distance(patch.position(*index), at);
    let nearest = (grid.links.iter().filter(|link| link.patch == number))
        .map(|link| patch.index(link.node))
        .min_by(|a, b| miss(a).total_cmp(&miss(b)))?
        .map(|i| i as f64);
    let (position, mut tangents) = tangents_at(patch, nearest, grid.order + 2);
    tangents[2] = [0.0, 0.0, 1.0];
    let (normals, volume) = normals(tangents);
    let offset = [0, 1, 2].map(|c| at[c] - position[c]);
    let place = [0, 1, 2].map(|k| nearest[k] + dot(normals[k], offset) / volume);
    let suits = |k: usize| {
        let beyond = [-place[k], place[k] - (patch.shape[k] - 1) as f64];
        (place[k] - nearest[k]).abs() < NEAR
            && (0..2).all(|end| beyond[end] < 0.5 || patch.sides[k][end] == Side::Overlap)
    };
    (suits(0) && suits(1)).then_some(place)
}
