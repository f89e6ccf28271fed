//! Walls of any shape in a fitted box, as cut cells under the wide stencil.
//!
//! Nothing here depends on the frequency, so pulses, modes and gradients all work with it.

mod cell;
mod edges;
mod fluid;
mod lattice;
mod measures;
mod owners;
mod pieces;
mod reading;
mod rows;
mod springs;

use std::sync::{Arc, OnceLock};

pub(crate) use measures::Measures;
pub(crate) use rows::{Couplings, SHORTER_STEP};

use super::fitted::{Fit, Taps};
use super::{Patch, Place, dot};
use crate::error::Result;
use crate::problem::{Point, Problem, Wall, Walls};
use lattice::Lattice;
use owners::{Owners, ZERO};
use pieces::{Pieces, State};
use springs::Spring;

/// The radii whose chains all have positive weights.
pub(crate) const WIDEST_RADIUS: usize = 4;

#[derive(Debug)]
pub(crate) struct Cut {
    owners: Owners,
    taps: Taps,
    springs: Vec<Spring>,
    /// The nodes whose equations the walls change, ascending.
    pub rim: Vec<RimNode>,
    /// By node, its index in `rim`, or past that.
    slots: Vec<u32>,
    /// Where all resistances are 1.
    pub couplings: Couplings,
    pub elements: Vec<Element>,
    /// Of the fluid in the user's domain.
    pub volume: f64,
    pub warnings: Vec<String>,
    /// About what it holds.
    pub bytes: usize,
}

/// Both are over the volume that the node has with no walls.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RimNode {
    pub node: usize,
    pub volume: f64,
    /// The volume that its mass is of.
    pub mass: f64,
}

/// What one piece has of one part of the walls.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub part: usize,
    pub wall: Option<Wall>,
    pub area: f64,
    pub at: Point,
    pub is_in_layer: bool,
    /// With an impedance, the field's kink at it acts as this depth of fluid before it.
    pub kink: f64,
    id: usize,
    place: Place,
    /// Those of a source on it, once one has needed them.
    weights: OnceLock<owners::Blend>,
}

fn fluid(problem: &Problem, lattice: Lattice, walls: &Arc<Walls>) -> Result<Pieces> {
    let mut pieces = Pieces::new(lattice, walls)?;
    pieces.keep_fluid(problem).map(|()| pieces)
}

impl Cut {
    /// None in a box with plain sides. It is the `earlier` one, if that has the same cells and taps.
    pub fn of(
        problem: &Problem,
        patch: &Patch,
        fit: &Fit,
        earlier: Option<&Arc<Self>>,
    ) -> Result<Option<Arc<Self>>> {
        let Some(walls) = &problem.walls else {
            return Ok(None);
        };
        let lattice = Lattice::of(problem, patch);
        if let Some(same) = earlier.filter(|it| *it.lattice() == lattice && it.taps == fit.taps) {
            return Ok(Some(same.clone()));
        }
        let owners = Owners::new(fluid(problem, lattice, walls)?);
        let mut cut = Self {
            springs: owners.springs(&fit.taps),
            taps: fit.taps.clone(),
            elements: owners.pieces.elements(fit.taps.kink()),
            volume: owners.pieces.volume(),
            warnings: owners.pieces.warnings(),
            bytes: 0,
            rim: Vec::new(),
            slots: Vec::new(),
            couplings: Couplings::default(),
            owners,
        };
        cut.weigh_rim(problem, fit);
        cut.bytes = cut.count_bytes();
        Ok(Some(Arc::new(cut)))
    }

    fn lattice(&self) -> &Lattice {
        &self.owners.pieces.lattice
    }

    fn count_bytes(&self) -> usize {
        /// With its faces, its tiles and its cell.
        const A_PIECE: usize = 800;
        let pieces = &self.owners.pieces;
        size_of_val(&self.springs[..])
            + size_of_val(&self.elements[..])
            + size_of_val(&self.slots[..])
            + size_of_val(&pieces.states[..])
            + A_PIECE * pieces.pieces.len()
            + self.couplings.bytes()
    }

    pub fn walls(&self) -> &Walls {
        &self.owners.pieces.walls
    }

    /// Whether a node has a value. It may lie just behind a wall.
    pub fn is_live(&self, node: usize) -> bool {
        self.owners.owner(node).is_some()
    }

    /// Whether the node itself lies in the piece that has its value.
    pub fn is_in_fluid(&self, node: usize) -> bool {
        let pieces = &self.owners.pieces;
        self.owners
            .owner(node)
            .is_some_and(|id| pieces.piece(id).is_none_or(|piece| piece.holds_node))
    }

    /// Its index in [`Self::rim`].
    pub fn slot(&self, node: usize) -> Option<usize> {
        Some(self.slots[node] as usize).filter(|&slot| slot < self.rim.len())
    }

    pub fn has_plain_row(&self, node: usize) -> bool {
        self.slot(node)
            .is_none_or(|slot| self.couplings.rows[slot].is_empty())
    }

    /// A live node's [`RimNode::volume`] and [`RimNode::mass`].
    pub fn shares(&self, node: usize) -> [f64; 2] {
        self.slot(node).map_or([1.0; 2], |slot| {
            [self.rim[slot].volume, self.rim[slot].mass]
        })
    }

    /// Whether a node and its neighbours have their whole cells, and no more.
    pub fn is_plain_around(&self, node: usize) -> bool {
        let neighbours = self
            .lattice()
            .ways()
            .filter_map(|(axis, side)| self.lattice().next(node, axis, side));
        neighbours
            .chain([node])
            .all(|it| self.owners.pieces.states[it] == State::Whole && self.shares(it)[0] == 1.0)
    }

    /// The nodes that an element's impedance acts on, with their shares.
    pub fn hosts(&self, element: &Element) -> impl Iterator<Item = (usize, f64)> + use<'_> {
        self.owners
            .nodes(self.owners.value(element.id), 0)
            .filter(|it| it.0 != ZERO)
    }

    /// Each spring with the nodes whose weighted sum it squares.
    pub fn springs(&self) -> impl Iterator<Item = (&Spring, impl Iterator<Item = (usize, f64)>)> {
        self.springs.iter().map(|spring| {
            let sign = if spring.is_flipped { 1.0 } else { -1.0 };
            let [first, second] = spring.ends.map(|end| self.owners.nodes(end as usize, 1));
            (
                spring,
                first
                    .chain(second.map(move |it| (it.0, sign * it.1)))
                    .filter(|it| it.0 != ZERO),
            )
        })
    }
}

impl Pieces {
    /// `at_sides` is the depth of the kink at a side of the box, in cells.
    fn elements(&self, at_sides: f64) -> Vec<Element> {
        /// The same at other walls.
        const KINK: f64 = 0.1;
        let lattice = &self.lattice;
        let tiles = self
            .fluid()
            .flat_map(|(id, piece)| piece.tiles.iter().map(move |tile| (id, tile)));
        let element = |(id, tile): (usize, &cell::Tile)| Element {
            part: tile.part,
            wall: self.walls.parts[tile.part].wall,
            area: tile.true_area * lattice.cell_volume(),
            at: lattice.point([0, 1, 2].map(|k| {
                tile.centre[k]
                    + 1e-3 * tile.normal[k] / dot(tile.normal, tile.normal).sqrt().max(0.1)
            })),
            is_in_layer: (0..lattice.dim)
                .any(|k| !lattice.core[k].contains(&lattice.along(self.node_of(id), k))),
            kink: (KINK * tile.area + (at_sides - KINK) * tile.side_area) / tile.true_area,
            place: tile.centre,
            weights: OnceLock::new(),
            id,
        };
        tiles.map(element).collect()
    }
}
