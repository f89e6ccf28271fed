//! Which nodes can be solved for, and which blocks of them can give another node its value.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::cells::{Cells, Place};
use super::cut;
use super::draft::{Draft, Index, Points};

pub(super) struct Donors<'a> {
    pub drafts: &'a [Draft],
    pub order: usize,
    cells: Cells<'a>,
    /// By patch and node, whether it is in the domain.
    pub inside: Vec<Vec<bool>>,
    /// By patch and node, whether its row touches only nodes in the domain.
    pub solvable: Vec<Vec<bool>>,
}

/// A square of solvable nodes, order + 1 wide, around a point.
pub(super) struct Block {
    pub patch: usize,
    /// In C order.
    pub nodes: Vec<usize>,
    /// The point's rough place, counted from the first node.
    pub place: Place,
}

impl<'a> Donors<'a> {
    pub fn new(drafts: &'a [Draft], order: usize) -> Self {
        let cells = Cells::new(drafts);
        let inside = cut::inside(drafts, &cells);
        let solvable = drafts.iter().zip(&inside).map(|(draft, inside)| {
            let solvable = |node| {
                let mut clear = true;
                inside[node]
                    && visit_row(draft, order, node, |other| clear &= inside[other])
                    && clear
            };
            (0..draft.len()).into_par_iter().map(solvable).collect()
        });
        let solvable = solvable.collect();
        Self {
            drafts,
            order,
            cells,
            inside,
            solvable,
        }
    }

    /// The blocks at a node that are `shift` lines off centre, by falling priority.
    ///
    /// With `above`, only those of a higher priority than the node's. Where a patch overlaps
    /// itself, its later nodes have the higher priority.
    pub fn blocks(&self, patch: usize, node: usize, shift: isize, above: bool) -> Vec<Block> {
        let own = &self.drafts[patch];
        let index = own.index(node);
        let admit = |other: usize, cell: Index| {
            let distant = |axis: usize| {
                let apart = cell[axis].abs_diff(index[axis]);
                let around = if own.periodic[axis] {
                    own.shape[axis] - apart
                } else {
                    apart
                };
                apart.min(around) > self.order
            };
            (!above || (other, cell) > (patch, index))
                && (other != patch || distant(0) || distant(1))
        };
        let mut places = self.cells.places(own.position(index), admit);
        places.sort_by_key(|&(other, place)| Reverse((other, place.map(|x| x as usize))));
        let shifts = (-shift..=shift).flat_map(|i| (-shift..=shift).map(move |j| [i, j]));
        let mut shifts: Vec<_> = shifts
            .filter(|[i, j]| i.abs().max(j.abs()) == shift)
            .collect();
        shifts.sort_by_key(|[i, j]| i.abs() + j.abs());
        let block = |(other, place)| shifts.iter().find_map(|&by| self.block(other, place, by));
        places.into_iter().filter_map(block).collect()
    }

    /// At a wall the block is one-sided.
    fn block(&self, patch: usize, place: Place, shift: [isize; 2]) -> Option<Block> {
        let (draft, order) = (&self.drafts[patch], self.order as isize);
        let first = [0, 1].map(|axis| {
            // The nudge keeps rounding from choosing sides at a cell's middle.
            let mut first = (place[axis] + 1e-6).round() as isize - order / 2 + shift[axis];
            if draft.is_wall(axis, 0) {
                first = first.max(0);
            }
            if draft.is_wall(axis, 1) {
                first = first.min(draft.shape[axis] as isize - 1 - order);
            }
            first
        });
        let offsets = (0..=order).flat_map(|i| (0..=order).map(move |j| (i, j)));
        let nodes = offsets.map(|(i, j)| {
            let index = [draft.line(0, first[0] + i)?, draft.line(1, first[1] + j)?];
            Some(draft.node(index)).filter(|&node| self.solvable[patch][node])
        });
        Some(Block {
            patch,
            nodes: nodes.collect::<Option<_>>()?,
            place: [0, 1].map(|axis| place[axis] - first[axis] as f64),
        })
    }
}

/// Visits the nodes that a node's row touches. False, with no visit, if it would leave the patch.
pub(super) fn visit_row(
    draft: &Draft,
    order: usize,
    node: usize,
    mut visit: impl FnMut(usize),
) -> bool {
    let index = draft.index(node);
    let [rows, columns] = [0, 1].map(|axis| reach(draft, order, axis, index[axis]));
    let fits = |axis, lines: &RangeInclusive<isize>| {
        draft
            .line(axis, *lines.start())
            .and(draft.line(axis, *lines.end()))
            .is_some()
    };
    if !(fits(0, &rows) && fits(1, &columns)) {
        return false;
    }
    let rows = rows.filter_map(|i| draft.line(0, i));
    let columns = columns.filter_map(|j| draft.line(1, j));
    if let Points::Tensor(_) = draft.points {
        rows.for_each(|i| visit(draft.node([i, index[1]])));
        columns.for_each(|j| visit(draft.node([index[0], j])));
    } else {
        rows.for_each(|i| columns.clone().for_each(|j| visit(draft.node([i, j]))));
    }
    true
}

/// The lines along an axis that the rows on a line touch.
fn reach(draft: &Draft, order: usize, axis: usize, line: usize) -> RangeInclusive<isize> {
    // A closure couples all of its lines.
    let closure = if order == 2 { 2 } else { 6 };
    let (line, last) = (line as isize, draft.shape[axis] as isize - 1);
    let (mut low, mut high) = (line - order as isize / 2, line + order as isize / 2);
    if draft.is_wall(axis, 0) && line < closure {
        (low, high) = (0, high.max(closure - 1));
    }
    if draft.is_wall(axis, 1) && last - line < closure {
        (low, high) = (low.min(last + 1 - closure), last);
    }
    low..=high
}
