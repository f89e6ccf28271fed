//! Which pieces sound can be in: all that lie in no body, and in a room's mesh its largest hollow.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::pieces::{Pieces, State};
use crate::error::{Result, refuse};
use crate::grid::{distance, show};
use crate::problem::{Point, Problem};

/// A hollow of fewer cells is a sliver that the rays have cut off.
const SLIVER: f64 = 1.0;
/// Where no source tells, a mesh with open edges is open if it encloses less of its box.
const LEAST_ENCLOSED: f64 = 0.05;

/// Ids that are joined to each other.
#[derive(Default)]
struct Hollow {
    volume: f64,
    /// The id with the most volume, and that volume.
    largest: (usize, f64),
    is_outside: bool,
}

/// Disjoint sets.
struct Forest(Vec<u32>);

impl Forest {
    fn root(&mut self, mut id: usize) -> usize {
        while self.0[id] as usize != id {
            self.0[id] = self.0[self.0[id] as usize];
            id = self.0[id] as usize;
        }
        id
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b) as u32;
    }
}

impl Pieces {
    fn within(&self, id: usize) -> Point {
        let node = || self.lattice.index(id).map(|i| i as f64);
        self.lattice
            .point(self.piece(id).map_or_else(node, |piece| piece.within))
    }

    fn is_outside(&self, id: usize) -> bool {
        let is_at_end = || {
            self.lattice
                .ways()
                .any(|(axis, side)| self.lattice.next(id, axis, side).is_none())
        };
        self.walls.is_room()
            && self
                .piece(id)
                .map_or_else(is_at_end, |piece| piece.is_outside)
    }

    /// Refuses a room that is open, and a domain with no fluid.
    pub(super) fn keep_fluid(&mut self, problem: &Problem) -> Result<()> {
        let (nodes, states) = (self.states.len(), self.states.clone());
        let ids = || {
            (0..nodes)
                .filter(|&node| states[node] == State::Whole)
                .chain(nodes..nodes + self.pieces.len())
        };
        let mut forest = Forest((0..(nodes + self.pieces.len()) as u32).collect());
        for id in ids() {
            (0..self.lattice.dim)
                .for_each(|axis| self.neighbours(id, (axis, 1), |other, _| forest.join(id, other)));
        }
        let mut hollows: BTreeMap<usize, Hollow> = BTreeMap::new();
        for id in ids() {
            let (hollow, volume) = (
                hollows.entry(forest.root(id)).or_default(),
                self.volume_of(id),
            );
            hollow.volume += volume;
            hollow.is_outside = hollow.is_outside || self.is_outside(id);
            if volume >= hollow.largest.1 {
                hollow.largest = (id, volume);
            }
        }
        let is_free = |hollow: &Hollow| {
            !hollow.is_outside && self.walls.body_at(self.within(hollow.largest.0)).is_none()
        };
        let free = Vec::from_iter(
            hollows
                .iter()
                .filter(|it| is_free(it.1))
                .map(|(&root, it)| (root, it.volume)),
        );
        let largest = free.iter().map(|it| it.1).fold(0.0, f64::max);
        if !self.walls.open_edges().is_empty() {
            let seed = (0..problem.sources.len()).find_map(|it| problem.source_position(it));
            let seed = seed.or(problem.receivers.first().copied());
            let is_open = match seed {
                Some(seed) => {
                    self.walls.around(seed).len() >= 2 * self.lattice.dim - 2 || largest == 0.0
                }
                None => largest < LEAST_ENCLOSED * nodes as f64,
            };
            let middle =
                [0, 1, 2].map(|k| self.walls.domain[0][k].midpoint(self.walls.domain[1][k]));
            let start = self.id_at(seed.unwrap_or(middle));
            if let Some(start) = start.filter(|&id| is_open && hollows[&forest.root(id)].is_outside)
            {
                let [from, to] = self.gap(start).map(|end| show(end, 3));
                refuse!(
                    "domain.file: the room is open: sound leaves it by a gap beside the edge from {from} to {to}; close that, or give a `weld` that spans it"
                );
            }
        }
        if largest == 0.0 {
            refuse!(
                "domain: there is no space between its walls; they fill it, or enclose nothing"
            );
        }
        let least = if self.walls.is_room() {
            largest
        } else {
            SLIVER.min(largest)
        };
        let kept = Vec::from_iter(free.into_iter().filter(|it| it.1 >= least).map(|it| it.0));
        let mut is_kept = |id: usize| kept.binary_search(&forest.root(id)).is_ok();
        self.is_fluid = (nodes..nodes + self.pieces.len())
            .map(&mut is_kept)
            .collect();
        for node in 0..nodes {
            let is_whole = self.states[node] == State::Whole;
            if is_whole && !is_kept(node) || self.ids_in(node).next().is_none() {
                self.states[node] = State::Solid;
            }
        }
        Ok(())
    }

    /// The open edge that is nearest to the shortest way out.
    fn gap(&self, start: usize) -> [Point; 2] {
        let (mut came_from, mut queue, mut last) = (
            HashMap::from([(start, start)]),
            VecDeque::from([start]),
            start,
        );
        while let Some(id) = queue.pop_front() {
            last = id;
            if self.is_outside(id) {
                break;
            }
            for way in self.lattice.ways() {
                self.neighbours(id, way, |other, _| {
                    came_from.entry(other).or_insert_with(|| {
                        queue.push_back(other);
                        id
                    });
                });
            }
        }
        let path = std::iter::successors(Some(last), |id| (*id != start).then(|| came_from[id]));
        let path = Vec::from_iter(path.map(|id| self.within(id)));
        let nearness = |&[from, to]: &[Point; 2]| {
            let (length, detour) = (distance(from, to), |&it: &Point| {
                distance(from, it) + distance(it, to)
            });
            // The width of the ellipse around it that the path touches.
            path.iter()
                .map(detour)
                .fold(f64::INFINITY, f64::min)
                .powi(2)
                - length * length
        };
        let edges = self
            .walls
            .open_edges()
            .iter()
            .map(|edge| (nearness(edge), *edge));
        edges
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there are open edges")
            .1
    }
}
