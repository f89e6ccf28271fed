//! What is known of the walls before there is a grid, and what a grid misses of them.

use rayon::prelude::*;

use super::cell::{SPACES, Tile};
use super::lattice::Lattice;
use super::pieces::{Pieces, State};
use crate::error::Result;
use crate::grid::{distance, dot, indices, show, single};
use crate::number::short;
use crate::problem::{Condition, Point, Problem};

/// The cells that they are measured on, in 2D and 3D.
const CELLS: [f64; 2] = [16e3, 24e3];
/// The places from which the width of a gap is taken.
const SOUNDINGS: usize = 400;
/// Gaps that line less of the walls do not set the grid.
const NARROW_SHARE: f64 = 0.02;

#[derive(Clone, Debug)]
pub(crate) struct Measures {
    pub volume: f64,
    /// By part.
    pub areas: Vec<f64>,
    /// The width of its narrow pipes and gaps; infinite if no walls face each other.
    pub gap: f64,
    /// Whether some edge makes the field singular.
    pub is_sharp: bool,
}

impl Measures {
    /// None in a box with plain sides.
    pub fn of(problem: &Problem) -> Result<Option<Self>> {
        let Some(walls) = &problem.walls else {
            return Ok(None);
        };
        let (dim, [min, max]) = (problem.dim, walls.domain);
        let cell = ((0..dim).map(|k| max[k] - min[k]).product::<f64>() / CELLS[dim - 2])
            .powf(1.0 / dim as f64);
        let shape = [0, 1, 2].map(|k| {
            if k < dim {
                (((max[k] - min[k]) / cell) as usize).clamp(4, 1000) + 1
            } else {
                1
            }
        });
        let pieces = super::fluid(
            problem,
            Lattice::of(problem, &single::patch(problem, shape)?),
            walls,
        )?;
        let tiles = Vec::from_iter(pieces.fluid().flat_map(|it| &it.1.tiles));
        let mut areas = vec![0.0; walls.parts.len()];
        tiles
            .iter()
            .for_each(|tile| areas[tile.part] += tile.true_area * pieces.lattice.cell_volume());
        let sounded = Vec::from_iter(tiles.iter().step_by(tiles.len() / SOUNDINGS + 1));
        let mut gaps = Vec::from_par_iter(
            sounded
                .par_iter()
                .map(|tile| (pieces.gap_before(tile), tile.area)),
        );
        gaps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut left = NARROW_SHARE * gaps.iter().map(|it| it.1).sum::<f64>();
        let narrow = gaps.iter().find(|it| {
            left -= it.1;
            left < 0.0
        });
        Ok(Some(Self {
            volume: pieces.volume(),
            gap: narrow.map_or(f64::INFINITY, |it| it.0),
            is_sharp: pieces.fluid().any(|it| it.1.edges.is_sharp),
            areas,
        }))
    }
}

impl Pieces {
    /// Of the fluid in the user's domain.
    pub(super) fn volume(&self) -> f64 {
        let lattice = &self.lattice;
        let along = |k: usize, i: usize| match i {
            _ if k >= lattice.dim => 1.0,
            _ if !lattice.core[k].contains(&i) => 0.0,
            // At a side of the grid the cell is a half already.
            _ if i == lattice.core[k].start || i + 1 == lattice.core[k].end => {
                0.5 / lattice.length(i * lattice.stride(k), k)
            }
            _ => 1.0,
        };
        let shares = [0, 1, 2].map(|k| Vec::from_iter((0..lattice.shape[k]).map(|i| along(k, i))));
        let of_cell = |index: [usize; 3]| {
            let (node, share) = (
                lattice.node(index),
                shares[0][index[0]] * shares[1][index[1]] * shares[2][index[2]],
            );
            let is_within =
                (0..lattice.dim).all(|k| index[k] > 0 && index[k] + 1 < lattice.shape[k]);
            match self.states[node] {
                State::Whole if is_within => share,
                _ => share * self.ids_in(node).map(|id| self.volume_of(id)).sum::<f64>(),
            }
        };
        lattice.cell_volume() * indices(lattice.core.clone()).map(of_cell).sum::<f64>()
    }

    /// The distance to a wall that faces a tile.
    fn gap_before(&self, tile: &Tile) -> f64 {
        /// The cosine of walls that face each other.
        const FACING: f64 = 0.9;
        let (lattice, [min, max]) = (&self.lattice, self.walls.domain);
        if dot(tile.normal, tile.normal) < FACING {
            return f64::INFINITY;
        }
        let tilted = [0, 1, 2].map(|k| tile.normal[k] / lattice.spacing[k]);
        let (normal, start) = (
            tilted.map(|x| x / dot(tilted, tilted).sqrt()),
            lattice.point(tile.centre),
        );
        let to_side = |k: usize| {
            (if normal[k] > 0.0 { max[k] } else { min[k] } - start[k]).abs() / normal[k].abs()
        };
        let axis = (0..lattice.dim)
            .min_by(|&a, &b| to_side(a).total_cmp(&to_side(b)))
            .expect("there are axes");
        // A curved tile's centre lies behind it.
        let skipped = lattice.spacing[axis] / SPACES as f64;
        let ends: [Point; 2] = [skipped, to_side(axis).max(2.0 * skipped)]
            .map(|far| [0, 1, 2].map(|k| start[k] + far * normal[k]));
        let is_wall = lattice.ends[axis][usize::from(normal[axis] > 0.0)] != Condition::Absorbing;
        let (gap, cosine) = match self.walls.crossings(ends, 32).next() {
            Some((point, crossing)) => (distance(start, point), dot(crossing.normal, normal)),
            None => (to_side(axis), f64::from(is_wall) * normal[axis]),
        };
        if cosine.abs() > FACING {
            gap
        } else {
            f64::INFINITY
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let (walls, lattice) = (&self.walls, &self.lattice);
        let cell = short(
            lattice.spacing[..lattice.dim]
                .iter()
                .copied()
                .fold(0.0, f64::max),
        );
        let (mut is_met, mut is_felt) = (
            vec![false; walls.parts.len()],
            vec![false; walls.parts.len()],
        );
        for (_, piece) in self.fluid() {
            piece.tiles.iter().for_each(|tile| is_met[tile.part] = true);
            let gaps = self
                .cut_cell(piece.node)
                .filter(|_| piece.holds_node)
                .map(|it| it.gaps)
                .unwrap_or_default();
            gaps.as_flattened()
                .iter()
                .flatten()
                .for_each(|gap| is_felt[gap.1] = true);
        }
        let mut warnings = Vec::new();
        for (n, part) in walls.parts.iter().enumerate().filter(|it| it.1.is_stated) {
            if !is_met[n] {
                warnings.push(format!("{} changes nothing: it is hidden, meets no fluid or wall, or is too small for cells of {cell}", part.label));
            } else if part.is_soft && !is_felt[n] {
                warnings.push(format!("{} is soft, and lies between the lines of the grid, which misses it; take cells well under {cell}", part.label));
            }
        }
        let slits = self
            .cut
            .iter()
            .filter_map(|cell| cell.slit)
            .filter(|it| it.1.iter().all(|&piece| !self.is_fluid[piece]));
        if let Some(point) = slits
            .map(|it| lattice.point(it.0))
            .find(|&point| walls.body_at(point).is_none())
        {
            warnings.push(format!(
                "the grid closes a slot at {}, which is under an eighth of its cells of {cell} wide; if sound should pass there, set a smaller grid.spacing",
                show(point, lattice.dim)
            ));
        }
        warnings
    }
}
