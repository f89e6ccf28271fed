//! Derivatives by the resistance along the lines that share a cell's points among its corners.

use super::collector::{Collector, Local};
use crate::average::corner_weights::Sharer;
use crate::average::frame::Block;
use crate::average::integrand::{Integrand, Values};
use crate::grid::Place;
use crate::problem::Problem;

pub(super) struct Piece {
    at: Place,
    values: Values,
    pub width: f64,
    pub resistance: f64,
    /// The derivative by that resistance.
    pub by: f64,
}

/// A [`Profile`](crate::average::sharing::Profile) that remembers where its pieces lie.
pub(super) struct Line {
    pub pieces: Vec<Piece>,
    pub total: f64,
}

impl Line {
    pub fn new(problem: &Problem, medium: &Integrand, start: Place, axis: usize) -> Self {
        let line = Block::point(start).along(axis, start[axis], start[axis] + 1.0);
        let mut pieces = Vec::new();
        for abscissa in medium.line_rule(&line, axis) {
            let at = line.along(axis, abscissa.at, abscissa.at).low;
            let values = medium.values(at);
            pieces.push(Piece {
                at,
                values,
                width: abscissa.weight,
                resistance: 1.0 / problem.medium.coefficients(values).a,
                by: 0.0,
            });
        }
        let total = pieces.iter().map(|it| it.width * it.resistance).sum();
        Self { pieces, total }
    }

    /// Each piece's width up to the fraction `t` of the line.
    fn widths_up_to(&mut self, mut t: f64) -> impl Iterator<Item = (f64, &mut Piece)> {
        self.pieces.iter_mut().map(move |piece| {
            let width = t.clamp(0.0, piece.width);
            t -= piece.width;
            (width, piece)
        })
    }

    pub fn collect(self, medium: &Integrand, collector: &mut Collector) {
        for piece in self.pieces {
            collector.add(
                medium,
                piece.at,
                piece.values,
                Local::of_resistance(piece.by),
            );
        }
    }
}

/// The lines of one cell, as a [`Sharer`] walks them.
pub(super) struct Lines<'a> {
    problem: &'a Problem,
    medium: &'a Integrand<'a>,
    cell: Block,
    axes: Vec<usize>,
    known: Vec<(Place, usize, Line)>,
}

impl<'a> Lines<'a> {
    pub fn new(problem: &'a Problem, medium: &'a Integrand<'a>, cell: [usize; 3]) -> Self {
        Self {
            problem,
            medium,
            cell: medium.frame.cell(cell),
            axes: Sharer::new(problem, medium, cell).axes,
            known: Vec::new(),
        }
    }

    /// Takes the derivatives by a point's weights on the corners.
    pub fn add_point(&mut self, at: Place, by_corner: &[f64; 8]) {
        self.share(at, 0, 0, 1.0, by_corner);
    }

    /// Returns the mean of `by_corner` under the weights of what is left to share.
    fn share(
        &mut self,
        mut at: Place,
        depth: usize,
        corner: usize,
        amount: f64,
        by_corner: &[f64; 8],
    ) -> f64 {
        let Some(&axis) = self.axes.get(depth) else {
            return by_corner[corner];
        };
        let t = at[axis] - self.cell.low[axis];
        at[axis] = self.cell.low[axis];
        let found = (self.known.iter()).rposition(|known| (known.0, known.1) == (at, axis));
        let index = found.unwrap_or_else(|| {
            let line = Line::new(self.problem, self.medium, at, axis);
            self.known.push((at, axis, line));
            self.known.len() - 1
        });
        let line = &mut self.known[index].2;
        let total = line.total;
        let passed = line
            .widths_up_to(t)
            .map(|(width, it)| width * it.resistance);
        let fraction = passed.sum::<f64>() / total;

        let low = self.share(at, depth + 1, corner, amount * (1.0 - fraction), by_corner);
        at[axis] = self.cell.high[axis];
        let high = self.share(
            at,
            depth + 1,
            corner | 1 << axis,
            amount * fraction,
            by_corner,
        );
        for (width, piece) in self.known[index].2.widths_up_to(t) {
            piece.by += amount * (high - low) * (width - fraction * piece.width) / total;
        }
        low + fraction * (high - low)
    }

    pub fn collect(self, collector: &mut Collector) {
        for (.., line) in self.known {
            line.collect(self.medium, collector);
        }
    }
}
