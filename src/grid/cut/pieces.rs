//! All cells' pieces, and the faces that join them.
//!
//! An *id* is a whole cell's node, or the count of nodes plus the index of a piece.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::cell::{Cell, Gaps, Piece, SPACES, reach};
use super::lattice::Lattice;
use crate::error::{Result, refuse};
use crate::grid::{Place, distance, indices, moved};
use crate::problem::{Point, Walls};

/// A point this far behind a wall is on it, in cells.
const ON_WALL: f64 = 1.0 / 16.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    Whole,
    Solid,
    /// An index of [`Pieces::cut`].
    Cut(u32),
}

#[derive(Debug)]
pub(super) struct CutCell {
    pub node: usize,
    pub pieces: Range<usize>,
    pub gaps: Gaps,
    pub slit: Option<(Place, [usize; 2])>,
}

/// A face from a piece to an id in the next cell.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    pub other: usize,
    pub way: (usize, usize),
    pub aperture: f64,
}

#[derive(Debug)]
pub(crate) struct Pieces {
    pub lattice: Lattice,
    pub(super) walls: Arc<Walls>,
    /// By node.
    pub(super) states: Vec<State>,
    /// By rising node.
    pub(super) cut: Vec<CutCell>,
    pub(super) pieces: Vec<Piece>,
    /// By piece.
    pub(super) links: Vec<Vec<Link>>,
    pub(super) is_fluid: Vec<bool>,
}

/// The nodes of a block whose cells a wall may cut or line.
fn suspects(lattice: &Lattice, walls: &Walls, block: [Range<usize>; 3]) -> Vec<usize> {
    let is_on_side = |(axis, side): (usize, usize)| {
        walls.is_lined[axis][side]
            && !walls.is_room()
            && block[axis].contains(&(side * (lattice.shape[axis] - 1)))
    };
    if !lattice.ways().any(is_on_side) && !walls.meet(lattice.around(&block, reach(walls))) {
        return Vec::new();
    }
    let axis = (0..3)
        .max_by_key(|&k| block[k].len())
        .expect("there are axes");
    if block[axis].len() == 1 {
        return vec![lattice.node(block.map(|it| it.start))];
    }
    let (mut low, mut high, middle) = (
        block.clone(),
        block.clone(),
        block[axis].start.midpoint(block[axis].end),
    );
    (low[axis].end, high[axis].start) = (middle, middle);
    let (low, high) = rayon::join(
        || suspects(lattice, walls, low),
        || suspects(lattice, walls, high),
    );
    [low, high].concat()
}

impl Pieces {
    /// With all of them taken for fluid.
    pub(super) fn new(lattice: Lattice, walls: &Arc<Walls>) -> Result<Self> {
        if lattice.nodes() > i32::MAX as usize {
            refuse!("grid: with walls of any shape, the limit is 2³¹ nodes");
        }
        let mut nodes = suspects(&lattice, walls, lattice.shape.map(|len| 0..len));
        nodes.par_sort_unstable();
        let mut all = Self {
            states: vec![State::Whole; lattice.nodes()],
            walls: walls.clone(),
            cut: Vec::new(),
            pieces: Vec::new(),
            links: Vec::new(),
            is_fluid: Vec::new(),
            lattice,
        };
        // Faces are kept only until the cells above them are cut.
        let (mut waiting, slab) = (Vec::<Cell>::new(), all.lattice.stride(0));
        for nodes in nodes.chunks(slab.max(4096)) {
            let cut = |&node: &usize| Cell::cut(&all.lattice, walls, node);
            for mut cell in Vec::from_par_iter(nodes.par_iter().filter_map(cut)) {
                all.add(&mut cell);
                waiting.push(cell);
            }
            let ready = waiting.partition_point(|it| it.node + slab <= nodes[nodes.len() - 1]);
            all.join(&waiting, ready);
            waiting.drain(..ready);
        }
        all.join(&waiting, waiting.len());
        all.is_fluid = vec![true; all.pieces.len()];
        Ok(all)
    }

    fn add(&mut self, cell: &mut Cell) {
        self.states[cell.node] = State::Cut(self.cut.len() as u32);
        let first = self.pieces.len();
        self.pieces.append(&mut cell.pieces);
        self.links.resize(self.pieces.len(), Vec::new());
        self.cut.push(CutCell {
            node: cell.node,
            pieces: first..self.pieces.len(),
            gaps: cell.gaps,
            slit: cell
                .slit
                .map(|(place, own)| (place, own.map(|it| first + it))),
        });
    }

    /// The id of a point of a cell, which is given as for [`Cell::piece_at`].
    fn id_in(&self, node: usize, cell: Option<&Cell>, point: [usize; 3]) -> usize {
        let own = self.cut_cell(node).zip(cell);
        own.map_or(node, |(own, cell)| {
            self.states.len() + own.pieces.start + cell.piece_at(point)
        })
    }

    /// Links the first `ready` cells to those above them, and to whole ones below.
    fn join(&mut self, cells: &[Cell], ready: usize) {
        let faces = |cell: &Cell| {
            let mut faces: Vec<(usize, usize, usize, f64)> = Vec::new();
            for (axis, side) in self.lattice.ways() {
                let Some(next) = self.lattice.next(cell.node, axis, side) else {
                    continue;
                };
                let above = cells
                    .binary_search_by_key(&next, |it| it.node)
                    .ok()
                    .map(|at| &cells[at]);
                if side == 0 && self.states[next] == State::Whole {
                    let own = self.id_in(cell.node, Some(cell), moved([SPACES / 2; 3], axis, 0));
                    faces.push((axis, next, own, self.lattice.aperture(next, axis)));
                }
                for &(point, area) in cell.upper_faces[axis].iter().filter(|_| side == 1) {
                    let pair = (
                        self.id_in(cell.node, Some(cell), point),
                        self.id_in(next, above, moved(point, axis, 0)),
                    );
                    match faces
                        .iter_mut()
                        .rev()
                        .find(|it| (it.0, (it.1, it.2)) == (axis, pair))
                    {
                        Some(face) => face.3 += area,
                        None => faces.push((axis, pair.0, pair.1, area)),
                    }
                }
            }
            faces
        };
        for (axis, low, high, aperture) in
            Vec::from_par_iter(cells[..ready].par_iter().flat_map_iter(faces))
        {
            for (own, other, side) in [(low, high, 1), (high, low, 0)] {
                if let Some(piece) = own.checked_sub(self.states.len()) {
                    self.links[piece].push(Link {
                        other,
                        way: (axis, side),
                        aperture,
                    });
                }
            }
        }
    }

    pub(super) fn cut_cell(&self, node: usize) -> Option<&CutCell> {
        match self.states[node] {
            State::Cut(cell) => Some(&self.cut[cell as usize]),
            _ => None,
        }
    }

    pub(super) fn piece(&self, id: usize) -> Option<&Piece> {
        self.pieces.get(id.checked_sub(self.states.len())?)
    }

    pub(super) fn node_of(&self, id: usize) -> usize {
        self.piece(id).map_or(id, |piece| piece.node)
    }

    pub(super) fn volume_of(&self, id: usize) -> f64 {
        self.piece(id)
            .map_or_else(|| self.lattice.volume(id), |piece| piece.volume)
    }

    /// A cell's ids that are fluid.
    pub(super) fn ids_in(&self, node: usize) -> impl Iterator<Item = usize> {
        let pieces = self.cut_cell(node).map_or(0..0, |cell| cell.pieces.clone());
        let pieces = pieces
            .filter(|&piece| self.is_fluid[piece])
            .map(|piece| self.states.len() + piece);
        pieces.chain((self.states[node] == State::Whole).then_some(node))
    }

    /// The pieces that are fluid, with their ids.
    pub(super) fn fluid(&self) -> impl Iterator<Item = (usize, &Piece)> {
        let all = (self.states.len()..).zip(&self.pieces).zip(&self.is_fluid);
        all.filter_map(|(piece, &is_fluid)| is_fluid.then_some(piece))
    }

    /// Visits the ids that an id has faces with one way, and their apertures.
    pub(super) fn neighbours(
        &self,
        id: usize,
        way @ (axis, side): (usize, usize),
        mut visit: impl FnMut(usize, f64),
    ) {
        let nodes = self.states.len();
        if let Some(piece) = id.checked_sub(nodes) {
            let links = self.links[piece].iter().filter(|link| link.way == way);
            return links.for_each(|link| visit(link.other, link.aperture));
        }
        let Some(next) = self.lattice.next(id, axis, side) else {
            return;
        };
        let Some(cell) = self.cut_cell(next) else {
            return visit(next, self.lattice.aperture(id, axis));
        };
        for piece in cell.pieces.clone() {
            let links = self.links[piece].iter().filter(|link| link.other == id);
            links.for_each(|link| visit(nodes + piece, link.aperture));
        }
    }

    /// The fluid id that a point of the box lies in, or on.
    pub(super) fn id_at(&self, point: Point) -> Option<usize> {
        let (lattice, dim) = (&self.lattice, self.lattice.dim);
        let place = lattice.place(point);
        let cell_of = |x: f64, k: usize| (x.round() as usize).min(lattice.shape[k] - 1);
        let home = [0, 1, 2].map(|k| cell_of(place[k], k));
        if self.states[lattice.node(home)] == State::Whole {
            return Some(lattice.node(home));
        }
        let around = |k: usize| {
            let below = (place[k] * SPACES as f64) as usize;
            below.saturating_sub(1)..(below + 3).min(SPACES * (lattice.shape[k] - 1) + 1)
        };
        let mut corners = Vec::from_iter(
            indices([0, 1, 2].map(around)).map(|it| it.map(|i| i as f64 / SPACES as f64)),
        );
        corners.sort_by(|a, b| distance(*a, place).total_cmp(&distance(*b, place)));
        let nearby = self
            .walls
            .near(lattice.around(&home.map(|i| i..i + 1), 1.0));
        let (mut cells, mut found, mut behind) = (Vec::<Cell>::new(), Vec::new(), None);
        for corner in corners {
            let index = [0, 1, 2].map(|k| cell_of(corner[k], k));
            let node = lattice.node(index);
            let id = match self.ids_in(node).next() {
                None => continue,
                Some(id) if id == node => id,
                Some(_) => {
                    if !cells.iter().any(|it| it.node == node) {
                        cells.extend(Cell::cut(lattice, &self.walls, node));
                    }
                    let local = [0, 1, 2]
                        .map(|k| ((corner[k] - index[k] as f64 + 0.5) * SPACES as f64) as usize);
                    self.id_in(node, cells.iter().find(|it| it.node == node), local)
                }
            };
            if !self.ids_in(node).any(|fluid| fluid == id) {
                continue;
            }
            nearby.crossings([lattice.point(place), lattice.point(corner)], &mut found);
            match found.last().map(|it| it.fraction * distance(corner, place)) {
                None => return Some(id),
                Some(depth) if depth <= ON_WALL * (dim as f64).sqrt() => {
                    behind = behind.or(Some(id))
                }
                Some(_) => {}
            }
        }
        behind
    }
}
