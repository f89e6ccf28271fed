//! Finds the cells of every patch at a point, and inverts the patch's mapping there.

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::draft::{Draft, Index, Points};
use super::plane::{Xy, around, pair, resolve};
use crate::grid::lagrange;

/// Patches that share a wall place it differently, by less than this fraction of a cell.
pub(super) const WALL_SLACK: f64 = 0.2;

/// A position in a patch, as fractional indices.
pub(super) type Place = [f64; 2];

/// A curved cell with its patch, or a Cartesian patch as a whole.
type Boxed = GeomWithData<Rectangle<[f64; 2]>, (usize, Index)>;

pub(super) struct Cells<'a> {
    drafts: &'a [Draft],
    tree: RTree<Boxed>,
}

impl<'a> Cells<'a> {
    pub fn new(drafts: &'a [Draft]) -> Self {
        let mut boxes = Vec::new();
        for (number, draft) in drafts.iter().enumerate() {
            let mut add = |corners: &[Index], cell: Index| {
                let [a, _, b, _] = draft.corners(cell).map(|at| draft.position(at));
                let points = corners.iter().map(|&at| draft.position(at));
                let bounds = around(points, WALL_SLACK * (b - a).norm());
                boxes.push(GeomWithData::new(
                    Rectangle::from_aabb(bounds),
                    (number, cell),
                ));
            };
            match draft.points {
                Points::Tensor(_) => add(&[[0; 2], draft.shape.map(|len| len - 1)], [0; 2]),
                Points::Curved(_) => {
                    draft
                        .all_cells()
                        .for_each(|cell| add(&draft.corners(cell), cell));
                }
            }
        }
        let tree = RTree::bulk_load(boxes);
        Self { drafts, tree }
    }

    /// Visits the patch and the cell of all that may meet `bounds`.
    pub fn visit(&self, bounds: AABB<[f64; 2]>, mut visit: impl FnMut(usize, Index)) {
        let _ = self
            .tree
            .locate_in_envelope_intersecting_int(bounds, |entry| {
                let (number, cell) = entry.data;
                match &self.drafts[number].points {
                    Points::Curved(_) => visit(number, cell),
                    Points::Tensor(axes) => {
                        let [first, last] = [bounds.lower(), bounds.upper()]
                            .map(|corner| [0, 1].map(|k| cell_along(&axes[k], corner[k])));
                        for i in first[0]..=last[0] {
                            (first[1]..=last[1]).for_each(|j| visit(number, [i, j]));
                        }
                    }
                }
                std::ops::ControlFlow::<()>::Continue(())
            });
    }

    /// Each patch and rough place that covers `point`, among the cells that `admit` accepts.
    pub fn places(&self, point: Xy, admit: impl Fn(usize, Index) -> bool) -> Vec<(usize, Place)> {
        let mut places = Vec::new();
        self.visit(AABB::from_point(pair(point)), |number, cell| {
            if admit(number, cell) {
                let place = place_in(&self.drafts[number], cell, point);
                places.extend(place.map(|place| (number, place)));
            }
        });
        places
    }
}

fn cell_along(coordinates: &[f64], x: f64) -> usize {
    coordinates
        .partition_point(|&line| line <= x)
        .clamp(1, coordinates.len() - 1)
        - 1
}

/// Inverts a cell's bilinear map, if the point is in the cell or just beyond its wall.
fn place_in(draft: &Draft, cell: Index, point: Xy) -> Option<Place> {
    let [a, b, c, d] = draft.corners(cell).map(|corner| draft.position(corner));
    let (along, across, twist) = (b - a, d - a, a - b + c - d);
    let mut local = [0.5; 2];
    for _ in 0..5 {
        let [u, v] = local;
        let miss = point - a - along * u - across * v - twist * u * v;
        let [du, dv] = resolve(miss, along + twist * v, across + twist * u);
        local = [u + du, v + dv];
    }
    let inside = |axis: usize| {
        let [below, above] = [0, 1].map(|end| {
            let outermost = cell[axis] == end * (draft.cells(axis) - 1);
            if outermost && draft.is_wall(axis, end) {
                WALL_SLACK
            } else {
                1e-6
            }
        });
        (-below..=1.0 + above).contains(&local[axis])
    };
    (inside(0) && inside(1)).then(|| [0, 1].map(|axis| cell[axis] as f64 + local[axis]))
}

/// The Lagrange weights at `point` of a square block of nodes, in C order.
///
/// Newton's method inverts the same interpolant of the positions, from the rough place `start`
/// within the block, so the weights are exact for linear functions.
pub(super) fn weights(positions: &[Xy], width: usize, start: Place, point: Xy) -> Vec<f64> {
    let mut place = start;
    for _ in 0..12 {
        let [u, v] = place.map(|x| lagrange(width, x));
        let [mut miss, mut along, mut across] = [Xy::ZERO; 3];
        for (k, position) in positions.iter().enumerate() {
            let (i, j, offset) = (k / width, k % width, position - point);
            miss -= offset * u.0[i] * v.0[j];
            along += offset * u.1[i] * v.0[j];
            across += offset * u.0[i] * v.1[j];
        }
        let step = resolve(miss, along, across);
        place = [0, 1].map(|axis| place[axis] + step[axis]);
        if step[0].abs().max(step[1].abs()) < 1e-8 {
            break;
        }
    }
    let [u, v] = [0, 1].map(|axis| {
        let x = if (place[axis] - start[axis]).abs() < 1.0 {
            place[axis]
        } else {
            start[axis]
        };
        // On a grid line, rounding must not bring in the neighbouring lines.
        lagrange(
            width,
            if (x - x.round()).abs() < 1e-10 {
                x.round()
            } else {
                x
            },
        )
        .0
    });
    (0..positions.len())
        .map(|k| u[k / width] * v[k % width])
        .collect()
}
