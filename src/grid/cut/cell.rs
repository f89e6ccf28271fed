//! One cell, cut into pieces by rays along the axes.
//!
//! The rays join a small grid of points. Each point owns a box that reaches half way to the next, or
//! toward a wall by the square of the wall's normal along that axis.

use std::ops::Range;

use super::edges::{Edges, Facets, SAME_WALL};
use super::lattice::Lattice;
use crate::grid::{Place, dot, indices, moved, shifted};
use crate::problem::{Crossing, Nearby, Point, Walls};

/// The spaces between rays across a cell. More gain nothing, and half as many cost a third in error.
pub(super) const SPACES: usize = 8;
const POINTS: usize = SPACES + 1;
const MIDDLE: usize = SPACES / 2;
/// A soft wall comes no nearer to a node, in cells.
const LEAST_GAP: f64 = 1e-3;
const NONE: u16 = u16::MAX;

/// A connected part of a cell.
#[derive(Clone, Debug, Default)]
pub(super) struct Piece {
    pub node: usize,
    pub volume: f64,
    /// A place within it.
    pub within: Place,
    pub holds_node: bool,
    /// Whether a hard wall other than a side bounds it, and whether any soft one does.
    pub is_hard: bool,
    pub is_soft: bool,
    /// Whether it lies on a side of a room's box, and no wall does.
    pub is_outside: bool,
    pub edges: Edges,
    /// By axis, whether it reaches the end of the grid.
    pub reaches_end: [bool; 3],
    pub tiles: Vec<Tile>,
}

/// What a piece has of one part of the walls.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tile {
    pub part: usize,
    pub area: f64,
    /// The part of that which lies in a side of the box.
    pub side_area: f64,
    /// In the problem's units, over a cell's volume.
    pub true_area: f64,
    pub centre: Place,
    /// Into the piece; shorter than 1 where it is not flat.
    pub normal: Point,
}

/// By axis and side: the distance from the node to a soft wall before the next node, and its part.
pub(super) type Gaps = [[Option<(f64, usize)>; 2]; 3];

pub(super) struct Cell {
    pub node: usize,
    pub pieces: Vec<Piece>,
    pub gaps: Gaps,
    /// By point, its piece.
    labels: Vec<u16>,
    /// By axis, each point of the upper face with its area.
    pub upper_faces: [Vec<([usize; 3], f64)>; 3],
    /// A place between two walls that no point lies between, and the pieces on either side.
    pub slit: Option<(Place, [usize; 2])>,
}

/// The nearest wall from a point along a ray.
#[derive(Clone, Copy)]
struct Hit {
    /// In spaces.
    gap: f64,
    /// Toward the point.
    normal: Point,
    part: usize,
}

struct Rays<'a> {
    lattice: &'a Lattice,
    walls: &'a Walls,
    nearby: Nearby<'a>,
    node: usize,
    centre: Place,
    points: [Range<usize>; 3],
    /// By point, axis and side, an index of `hits`.
    nearest: Vec<[[u16; 2]; 3]>,
    /// By axis and point, the width of its box where it meets no wall; 1 along the third in 2D.
    widths: [[f64; POINTS]; 3],
    hits: Vec<Hit>,
    slit: Option<(Place, [[usize; 3]; 2])>,
}

fn number([i, j, k]: [usize; 3]) -> usize {
    (i * POINTS + j) * POINTS + k
}

/// How far past a node the walls matter to its cell.
pub(super) fn reach(walls: &Walls) -> f64 {
    if walls.has_soft_part() { 1.0 } else { 0.5 }
}

impl Cell {
    /// None if no wall cuts or lines it.
    pub fn cut(lattice: &Lattice, walls: &Walls, node: usize) -> Option<Self> {
        let index = lattice.index(node);
        let range = |k: usize| {
            let [from, to] =
                [0, 1].map(
                    |side| match k < lattice.dim && lattice.next(node, k, side).is_some() {
                        true => side * SPACES,
                        false => MIDDLE,
                    },
                );
            from..to + 1
        };
        let widths = |k: usize| {
            let Range { start, end } = range(k);
            let spaces = |i: usize| (f64::from(i > start) + f64::from(i + 1 < end)) / 2.0;
            std::array::from_fn(|i| {
                if k < lattice.dim {
                    spaces(i) / SPACES as f64
                } else {
                    1.0
                }
            })
        };
        let mut rays = Rays {
            widths: [0, 1, 2].map(widths),
            nearby: walls.near(lattice.around(&index.map(|i| i..i + 1), reach(walls))),
            centre: index.map(|i| i as f64),
            points: [0, 1, 2].map(range),
            nearest: vec![[[NONE; 2]; 3]; POINTS.pow(3)],
            hits: Vec::new(),
            slit: None,
            lattice,
            walls,
            node,
        };
        (0..lattice.dim).for_each(|axis| rays.cast(axis));
        let gaps = rays.gaps();
        let is_cut =
            !rays.hits.is_empty() || rays.lined_sides().next().is_some() || gaps != Gaps::default();
        is_cut.then(|| rays.into_cell(gaps))
    }

    /// The piece of a point, which is given in spaces from the cell's lowest corner.
    pub fn piece_at(&self, point: [usize; 3]) -> usize {
        self.labels[number(point)].into()
    }
}

impl Rays<'_> {
    fn place(&self, point: [usize; 3]) -> Place {
        [0, 1, 2].map(|k| self.centre[k] + (point[k] as f64 - MIDDLE as f64) / SPACES as f64)
    }

    fn face(&self, axis: usize, side: usize) -> impl Iterator<Item = [usize; 3]> + use<> {
        let mut face = self.points.clone();
        let at = [face[axis].start, face[axis].end - 1][side];
        face[axis] = at..at + 1;
        indices(face)
    }

    fn lined_sides(&self) -> impl Iterator<Item = (usize, usize)> {
        let is_lined = |&(axis, side): &(usize, usize)| {
            self.walls.is_lined[axis][side] && self.lattice.next(self.node, axis, side).is_none()
        };
        self.lattice.ways().filter(is_lined)
    }

    /// In cells, and level in the layer.
    fn normal(&self, crossing: &Crossing, place: Place) -> Point {
        let is_free = |k: usize| k < self.lattice.dim && !self.lattice.is_in_layer(k, place[k]);
        let normal =
            [0, 1, 2].map(|k| f64::from(is_free(k)) * crossing.normal[k] * self.lattice.spacing[k]);
        normal.map(|x| x / dot(normal, normal).sqrt().max(f64::MIN_POSITIVE))
    }

    fn cast(&mut self, axis: usize) {
        let (Range { start, end }, mut found) = (self.points[axis].clone(), Vec::new());
        for first in self.face(axis, 0) {
            let ends =
                [start, end - 1].map(|i| self.lattice.point(self.place(moved(first, axis, i))));
            if ends[0] == ends[1] {
                continue;
            }
            self.nearby.crossings(ends, &mut found);
            let mut before: Option<(usize, f64, Point)> = None;
            for crossing in &found {
                let mut place = self.place(first);
                place[axis] = self.lattice.place(shifted(
                    ends[0],
                    axis,
                    crossing.fraction * (ends[1][axis] - ends[0][axis]),
                ))[axis];
                let spaces = (place[axis] - self.centre[axis]) * SPACES as f64 + MIDDLE as f64;
                let below = (spaces as usize).clamp(start, end - 2);
                let (gap, normal) = (
                    (spaces - below as f64).clamp(0.0, 1.0),
                    self.normal(crossing, place),
                );
                let points = [below, below + 1].map(|i| moved(first, axis, i));
                for (side, point, gap) in [(1, points[0], gap), (0, points[1], 1.0 - gap)] {
                    let nearest = &mut self.nearest[number(point)][axis][side];
                    let hit = Hit {
                        gap,
                        normal: normal.map(|x| x * normal[axis].signum() * [1.0, -1.0][side]),
                        part: crossing.part,
                    };
                    match self.hits.get_mut(usize::from(*nearest)) {
                        Some(known) if known.gap > gap => *known = hit,
                        Some(_) => {}
                        None => {
                            *nearest = self.hits.len() as u16;
                            self.hits.push(hit);
                        }
                    }
                }
                if let Some((_, earlier, _)) = before.filter(|it| {
                    it.0 == below && gap - it.1 > 0.01 && dot(it.2, normal).abs() > 0.99
                }) {
                    self.slit = Some((
                        shifted(place, axis, (earlier - gap) / (2 * SPACES) as f64),
                        points,
                    ));
                }
                before = Some((below, gap, normal));
            }
        }
    }

    fn gaps(&self) -> Gaps {
        let (mut gaps, mut found) = (Gaps::default(), Vec::new());
        for (axis, side) in self.lattice.ways().filter(|_| self.walls.has_soft_part()) {
            let ends = [0.0, [-1.0, 1.0][side]]
                .map(|step| self.lattice.point(shifted(self.centre, axis, step)));
            let first = match self.lattice.next(self.node, axis, side) {
                None if self.walls.is_lined[axis][side] => self
                    .nearby
                    .on_side(ends[0], axis, side)
                    .map(|part| (0.0, part)),
                _ if ends[0] == ends[1] => None,
                _ => {
                    self.nearby.crossings(ends, &mut found);
                    found.first().map(|it| (it.fraction, it.part))
                }
            };
            gaps[axis][side] = first
                .filter(|it| self.walls.parts[it.1].is_soft)
                .map(|(gap, part)| (gap.max(LEAST_GAP), part));
        }
        gaps
    }

    fn hit(&self, point: [usize; 3], axis: usize, side: usize) -> Option<&Hit> {
        self.hits
            .get(usize::from(self.nearest[number(point)][axis][side]))
    }

    fn is_clear(&self, point: [usize; 3]) -> bool {
        self.nearest[number(point)] == [[NONE; 2]; 3]
    }

    fn neighbour(&self, point: [usize; 3], axis: usize, side: usize) -> Option<[usize; 3]> {
        let there = (point[axis] + 2 * side).wrapping_sub(1);
        self.points[axis]
            .contains(&there)
            .then(|| moved(point, axis, there))
    }

    /// Of a point's box, along all axes but `without`. `share` says how far it follows a wall.
    fn measure(
        &self,
        point: [usize; 3],
        without: Option<usize>,
        share: impl Fn(&Hit, usize) -> f64,
    ) -> f64 {
        if self.is_clear(point) {
            let width = |axis: usize| {
                if Some(axis) == without {
                    1.0
                } else {
                    self.widths[axis][point[axis]]
                }
            };
            return width(0) * width(1) * width(2);
        }
        let width = |axis: usize| {
            let reach = |side: usize| match self.hit(point, axis, side) {
                Some(hit) => 0.5 + share(hit, axis) * (hit.gap - 0.5),
                None => 0.5 * f64::from(self.neighbour(point, axis, side).is_some()),
            };
            (reach(0) + reach(1)) / SPACES as f64
        };
        (0..self.lattice.dim)
            .filter(|&axis| Some(axis) != without)
            .map(width)
            .product()
    }

    /// A point's share of the face across `normal`.
    fn area_on_face(&self, point: [usize; 3], normal: usize) -> f64 {
        self.measure(point, Some(normal), |hit, axis| {
            hit.normal[axis].powi(2) / (1.0 - hit.normal[normal].powi(2)).max(f64::EPSILON)
        })
    }

    fn into_cell(self, gaps: Gaps) -> Cell {
        let (mut labels, mut pieces, mut members) =
            (vec![NONE; POINTS.pow(3)], Vec::new(), Vec::new());
        for seed in indices(self.points.clone()) {
            if labels[number(seed)] != NONE {
                continue;
            }
            members.clear();
            members.push(seed);
            labels[number(seed)] = pieces.len() as u16;
            let mut next = 0;
            while let Some(&point) = members.get(next) {
                let (own, label) = (number(point), pieces.len() as u16);
                for (axis, stride) in [POINTS * POINTS, POINTS, 1].into_iter().enumerate() {
                    let ([below, above], along) = (self.nearest[own][axis], point[axis]);
                    if below == NONE
                        && along > self.points[axis].start
                        && labels[own - stride] == NONE
                    {
                        labels[own - stride] = label;
                        members.push(moved(point, axis, along - 1));
                    }
                    if above == NONE
                        && along + 1 < self.points[axis].end
                        && labels[own + stride] == NONE
                    {
                        labels[own + stride] = label;
                        members.push(moved(point, axis, along + 1));
                    }
                }
                next += 1;
            }
            pieces.push(self.piece(&members));
        }
        pieces[usize::from(labels[number([MIDDLE; 3])])].holds_node = true;
        for (axis, side) in self
            .lattice
            .ways()
            .filter(|it| self.lattice.next(self.node, it.0, it.1).is_none())
        {
            for point in self.face(axis, side) {
                self.add_side(
                    &mut pieces[usize::from(labels[number(point)])],
                    point,
                    axis,
                    side,
                );
            }
        }
        for tile in pieces.iter_mut().flat_map(|piece| &mut piece.tiles) {
            [tile.centre, tile.normal] =
                [tile.centre, tile.normal].map(|sum| sum.map(|x| x / tile.area));
        }
        let upper_face = |axis: usize| {
            let points = self.face(axis, 1).filter(|_| axis < self.lattice.dim);
            points
                .map(|point| (point, self.area_on_face(point, axis)))
                .collect()
        };
        Cell {
            node: self.node,
            upper_faces: [0, 1, 2].map(upper_face),
            slit: self
                .slit
                .map(|(place, points)| (place, points.map(|it| labels[number(it)].into()))),
            pieces,
            gaps,
            labels,
        }
    }

    fn piece(&self, members: &[[usize; 3]]) -> Piece {
        let mut piece = Piece {
            node: self.node,
            within: self.place(members[members.len() / 2]),
            ..Piece::default()
        };
        let mut facets = Facets::default();
        for &point in members {
            piece.volume += self.measure(point, None, |hit, axis| hit.normal[axis].powi(2));
            if self.is_clear(point) {
                continue;
            }
            for (axis, side) in self.lattice.ways() {
                let Some(hit) = self.hit(point, axis, side) else {
                    continue;
                };
                let trimmed = |other: &Hit, along: usize| {
                    f64::from(dot(hit.normal, other.normal).abs() < SAME_WALL)
                        * other.normal[along].powi(2)
                };
                let area = hit.normal[axis].abs() * self.measure(point, Some(axis), trimmed);
                let place = shifted(
                    self.place(point),
                    axis,
                    [-1.0, 1.0][side] * hit.gap / SPACES as f64,
                );
                let is_soft = self.walls.parts[hit.part].is_soft;
                piece.is_hard |= !is_soft;
                self.add_tile(&mut piece, hit.part, area, (place, hit.normal));
                facets.add(area, place, hit.normal, is_soft);
            }
        }
        let edges = facets.edges();
        piece.edges.is_sharp |= edges.is_sharp;
        piece.edges.blocking = edges.blocking;
        piece
    }

    fn add_side(&self, piece: &mut Piece, point: [usize; 3], axis: usize, side: usize) {
        piece.reaches_end[axis] = true;
        if self.walls.is_lined[axis][side] {
            let (place, inward) = (
                self.place(point),
                shifted([0.0; 3], axis, [1.0, -1.0][side]),
            );
            match self.nearby.on_side(self.lattice.point(place), axis, side) {
                Some(part) => {
                    let area = self.area_on_face(point, axis);
                    self.add_tile(piece, part, area, (place, inward));
                    let own = piece.tiles.iter_mut().filter(|it| it.part == part);
                    own.for_each(|tile| tile.side_area += area);
                }
                None => piece.is_outside = true,
            }
        }
    }

    /// Its centre and normal are left as sums.
    fn add_tile(&self, piece: &mut Piece, part: usize, area: f64, (place, normal): (Place, Point)) {
        let is_soft = self.walls.parts[part].is_soft;
        piece.is_soft |= is_soft;
        if area <= 0.0 {
            return;
        }
        let is_continued = |tile: &Tile| {
            self.walls.parts[tile.part].is_soft != is_soft
                && dot(tile.normal, normal) > SAME_WALL * tile.area
        };
        piece.edges.is_sharp |= piece.tiles.iter().any(is_continued);
        let known = piece
            .tiles
            .iter()
            .position(|it| it.part == part)
            .unwrap_or_else(|| {
                piece.tiles.push(Tile {
                    part,
                    ..Tile::default()
                });
                piece.tiles.len() - 1
            });
        let (tile, tilted) = (
            &mut piece.tiles[known],
            [0, 1, 2].map(|k| normal[k] / self.lattice.spacing[k]),
        );
        tile.area += area;
        tile.true_area += area * dot(tilted, tilted).sqrt();
        for k in 0..3 {
            tile.centre[k] += area * place[k];
            tile.normal[k] += area * normal[k];
        }
    }
}
