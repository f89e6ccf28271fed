//! Values at points near walls: a cubic fitted to the nodes that are reached without crossing one.

use super::owners::{Blend, ZERO};
use super::pieces::State;
use super::{Cut, Element};
use crate::dense::{self, Matrix};
use crate::grid::{Place, dot, indices, shifted};
use crate::problem::Point;

const DEGREE: usize = 3;
/// The faces that may lie between the point and a node.
const FACES: usize = 4;
/// It settles the powers that the nodes leave free, as across a narrow pipe.
const RIDGE: f64 = 1e-6;

impl Cut {
    /// Whether a point of the box lies in the fluid, or on a wall.
    pub fn holds(&self, point: Point) -> bool {
        self.owners.pieces.id_at(point).is_some()
    }

    /// Whether no wall comes within so many cells of a place along the axes.
    pub fn is_clear(&self, place: Place, reach: f64) -> bool {
        let lattice = self.lattice();
        let around = |k: usize| {
            ((place[k] - reach).ceil() as usize)
                ..lattice.shape[k].min((place[k] + reach) as usize + 1)
        };
        indices([0, 1, 2].map(around))
            .all(|index| self.owners.pieces.states[lattice.node(index)] == State::Whole)
    }

    /// Whether a wall lies between two places.
    pub fn parts(&self, places: [Place; 2]) -> bool {
        self.walls()
            .crossings(places.map(|it| self.lattice().point(it)), 1)
            .next()
            .is_some()
    }

    /// The distance along an axis to the nearest wall, if that is within a cell.
    pub fn gap_to_wall(&self, point: Point) -> f64 {
        let along = |axis: usize| {
            let ends =
                [-1.0, 1.0].map(|cells| shifted(point, axis, cells * self.lattice().spacing[axis]));
            self.walls()
                .crossings(ends, 1)
                .map(move |it| (it.0[axis] - point[axis]).abs())
        };
        (0..self.lattice().dim)
            .flat_map(along)
            .fold(f64::INFINITY, f64::min)
    }

    /// A point of the fluid that has a live node's value, or nearly.
    pub fn point_for(&self, node: usize) -> Option<Point> {
        let piece = self
            .owners
            .pieces
            .piece(self.owners.owner(node)?)
            .filter(|it| !it.holds_node);
        Some(
            self.lattice()
                .point(piece.map_or(self.lattice().index(node).map(|i| i as f64), |it| it.within)),
        )
    }

    /// Over nodes. None outside the fluid.
    pub fn weights_at(&self, point: Point) -> Option<Blend> {
        Some(self.fitted(
            self.owners.pieces.id_at(point)?,
            self.lattice().place(point),
            self.taps.kink(),
        ))
    }

    pub fn weights_on<'a>(&self, element: &'a Element) -> &'a [(usize, f64)] {
        element
            .weights
            .get_or_init(|| self.fitted(element.id, element.place, 0.0))
    }

    /// Where a piece's node has the field's value. On a side with an impedance the wide stencil rounds
    /// the field's kink, so that is `kink` cells further in.
    fn value_place(&self, (id, node): (usize, usize), kink: f64) -> Place {
        let mut place = self.lattice().index(node).map(|i| i as f64);
        let tiles = self
            .owners
            .pieces
            .piece(id)
            .into_iter()
            .flat_map(|it| &it.tiles);
        for tile in
            tiles.filter(|it| it.side_area > 0.0 && self.walls().parts[it.part].wall.is_some())
        {
            for (k, own) in place.iter_mut().enumerate() {
                let is_on_side =
                    [0, self.lattice().shape[k] - 1].contains(&self.lattice().along(node, k));
                if is_on_side && tile.normal[k] != 0.0 {
                    *own += kink * tile.normal[k].signum() * tile.side_area / tile.area;
                }
            }
        }
        place
    }

    fn fitted(&self, id: usize, place: Place, kink: f64) -> Blend {
        let (owners, lattice) = (&self.owners, self.lattice());
        let (mut reached, mut done) = (vec![id], 0);
        for _ in 0..FACES {
            let mut next = Vec::new();
            for (&id, way) in reached[done..]
                .iter()
                .flat_map(|id| lattice.ways().map(move |way| (id, way)))
            {
                owners
                    .pieces
                    .neighbours(id, way, |other, _| next.push(other));
            }
            next.sort_unstable();
            next.dedup();
            next.retain(|other| !reached.contains(other));
            done = reached.len();
            reached.extend(next);
        }
        let nodes = reached
            .into_iter()
            .map(|id| (id, owners.pieces.node_of(id)));
        let nodes = Vec::from_iter(nodes.filter(|&(id, node)| owners.owner(node) == Some(id)));
        if nodes.is_empty() {
            return owners
                .nodes(owners.value(id), 1)
                .filter(|it| it.0 != ZERO)
                .collect();
        }
        let most = |k: usize| if k < lattice.dim { 0..DEGREE + 1 } else { 0..1 };
        let powers = Vec::from_iter(
            indices([0, 1, 2].map(most)).filter(|it| it.iter().sum::<usize>() <= DEGREE),
        );
        let offsets = Vec::from_iter(
            nodes
                .iter()
                .map(|&it| self.value_place(it, kink))
                .map(|own| [0, 1, 2].map(|k| own[k] - place[k])),
        );
        let weight = |n: usize| {
            self.shares(nodes[n].1)[0].max(f64::EPSILON)
                * (-2.0 * dot(offsets[n], offsets[n])).exp()
        };
        let weights = Vec::from_iter((0..nodes.len()).map(weight));
        let basis = Matrix::from_fn(nodes.len(), powers.len(), |n, j| {
            (0..3)
                .map(|k| offsets[n][k].powi(powers[j][k] as i32))
                .product()
        });
        let weighted =
            Matrix::from_fn(nodes.len(), powers.len(), |n, j| weights[n] * basis[(n, j)]);
        let mut normal = basis.transpose() * &weighted;
        (1..powers.len()).for_each(|j| normal[(j, j)] += RIDGE);
        let inverse = dense::inverse(&normal);
        let of_node = |n: usize| {
            (
                nodes[n].1,
                (0..powers.len())
                    .map(|j| weighted[(n, j)] * inverse[(j, 0)])
                    .sum::<f64>(),
            )
        };
        (0..nodes.len())
            .map(of_node)
            .filter(|it| it.1.abs() > 1e-8 && !lattice.is_zero(it.0))
            .collect()
    }
}
