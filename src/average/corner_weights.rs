//! How a point of a cell is shared among its corners where the density jumps.
//!
//! A steady field changes along a line in proportion to ∫ρ dx, so a point belongs to each end by
//! the resistance between it and the other. Nothing then crosses a dense wall.

use super::frame::{Block, Frame};
use super::integrand::Integrand;
use crate::grid::{Material, Place};
use crate::problem::{Equation, Problem};

/// The resistance 1/a along one cell's width of a line.
pub(super) struct Profile {
    /// Consecutive pieces, as (width, resistance).
    pub pieces: Vec<(f64, f64)>,
}

impl Profile {
    /// From `start`, one cell along `axis`.
    pub fn new(medium: &Integrand, equation: Equation, start: Place, axis: usize) -> Self {
        let line = Block::point(start).along(axis, start[axis], start[axis] + 1.0);
        let piece = |abscissa: crate::average::quadrature::Abscissa| {
            let [speed, density, _] = medium.values(line.along(axis, abscissa.at, abscissa.at).low);
            (
                abscissa.weight,
                1.0 / Material::new(equation, speed, density).a,
            )
        };
        Self {
            pieces: medium
                .line_rule(&line, axis)
                .into_iter()
                .map(piece)
                .collect(),
        }
    }

    /// ∫ up to the fraction `t` of the line.
    pub fn up_to(&self, mut t: f64) -> f64 {
        let mut sum = 0.0;
        for &(width, resistance) in &self.pieces {
            sum += t.clamp(0.0, width) * resistance;
            t -= width;
        }
        sum
    }

    pub fn total(&self) -> f64 {
        self.up_to(f64::INFINITY)
    }

    /// The largest resistance over the least.
    pub fn contrast(&self) -> f64 {
        let resistances = || self.pieces.iter().map(|piece| piece.1);
        resistances().fold(0.0, f64::max) / resistances().fold(f64::INFINITY, f64::min)
    }
}

/// Shares the points of one cell: along lines to two faces, along those to edges, then to corners.
pub(super) struct Sharer<'a> {
    medium: &'a Integrand<'a>,
    equation: Equation,
    cell: Block,
    /// The one that crosses the jumps comes first.
    pub axes: Vec<usize>,
    /// The axes along which a changes.
    is_uneven: [bool; 3],
    /// By start and axis, the last few lines.
    known: Vec<(Place, usize, Profile)>,
}

impl<'a> Sharer<'a> {
    pub fn new(problem: &Problem, medium: &'a Integrand<'a>, cell: [usize; 3]) -> Self {
        let cell = medium.frame.cell(cell);
        let first = medium.steepest(&cell, &medium.variation(&cell));
        let region = medium.frame.region(&cell);
        let varies = medium
            .frame
            .enclose(problem.medium.decides_a(), &region)
            .varies;
        Self {
            medium,
            equation: problem.medium.equation,
            cell,
            axes: [first]
                .into_iter()
                .chain((0..problem.dim).filter(|&k| k != first))
                .collect(),
            is_uneven: [0, 1, 2].map(|k| varies >> k & 1 == 1),
            known: Vec::new(),
        }
    }

    /// In the order of [`Block::corner`]. They add up to 1.
    pub fn weights(&mut self, at: Place) -> [f64; 8] {
        let mut weights = [0.0; 8];
        self.share(at, 0, 0, 1.0, &mut weights);
        weights
    }

    fn share(
        &mut self,
        mut at: Place,
        depth: usize,
        corner: usize,
        amount: f64,
        weights: &mut [f64; 8],
    ) {
        let Some(&axis) = self.axes.get(depth) else {
            weights[corner] = amount;
            return;
        };
        let mut fraction = at[axis] - self.cell.low[axis];
        at[axis] = self.cell.low[axis];
        if self.is_uneven[axis] {
            let profile = self.profile(at, axis);
            fraction = profile.up_to(fraction) / profile.total();
        }
        self.share(at, depth + 1, corner, amount * (1.0 - fraction), weights);
        at[axis] = self.cell.high[axis];
        self.share(
            at,
            depth + 1,
            corner | 1 << axis,
            amount * fraction,
            weights,
        );
    }

    fn profile(&mut self, start: Place, axis: usize) -> &Profile {
        let found = self
            .known
            .iter()
            .rposition(|known| (known.0, known.1) == (start, axis));
        let index = found.unwrap_or_else(|| {
            self.known.push((
                start,
                axis,
                Profile::new(self.medium, self.equation, start, axis),
            ));
            self.known.len() - 1
        });
        &self.known[index].2
    }
}

/// The weights on the corners of its cell of a point source or a receiver at `at`.
pub(crate) fn corner_weights(
    problem: &Problem,
    frame: &Frame,
    at: Place,
) -> Vec<([usize; 3], f64)> {
    let cells = frame.cells();
    let cell = [0, 1, 2].map(|k| (at[k] as usize).clamp(cells[k].start, cells[k].end - 1));
    let medium = Integrand::locally(problem, frame);
    frame
        .corners(cell)
        .zip(Sharer::new(problem, &medium, cell).weights(at))
        .collect()
}
