//! The mixed terms ∂ₓ(b ∂ᵧu) + ∂ᵧ(b ∂ₓu) of interfaces that are oblique to the grid.
//!
//! They lie within a few cells of an interface and are a small correction, so plain centred
//! differences will do, held as sparse rows.

use rayon::prelude::*;

use crate::average::{Averages, PAIRS};
use crate::grid::fitted::Fit;
use crate::grid::{Patch, moved};
use crate::operator::layout::Layout;
use crate::operator::rim::{Rows, merge};

pub(super) struct Oblique<'a> {
    pub patch: &'a Patch,
    pub fit: &'a Fit,
    pub averages: &'a Averages,
}

impl Oblique<'_> {
    /// b at the node `step` from `index` along `axis`. A wall mirrors it with the other sign, and
    /// the layer has none.
    fn term(&self, pair: usize, index: [usize; 3], axis: usize, step: isize) -> f64 {
        let there = index[axis] as isize + step;
        let node = moved(index, axis, self.fit.axes[axis].fold(there).0);
        let core = &self.patch.core;
        let is_inside = |k: usize| {
            let margin = usize::from(PAIRS[pair].contains(&k));
            (core[k].start + margin..core[k].end - margin).contains(&node[k])
        };
        let sign = if node[axis] as isize == there {
            1.0
        } else {
            -1.0
        };
        let terms = self.averages.oblique(node);
        match terms.map_or(0.0, |terms| terms(node[self.fit.axes.len() - 1])[pair]) {
            0.0 => 0.0,
            term if (0..3).all(is_inside) && self.patch.is_plain_around(node) => sign * term,
            _ => 0.0,
        }
    }

    /// Visits a node's couplings to other unknowns.
    fn couplings(&self, index: [usize; 3], mut visit: impl FnMut([usize; 3], f64)) {
        let dim = self.fit.axes.len();
        for (pair, &[a, b]) in PAIRS[..dim * (dim - 1) / 2].iter().enumerate() {
            let (first, second) = (&self.fit.axes[a], &self.fit.axes[b]);
            let terms = |axis| {
                let term = |step| (step, self.term(pair, index, axis, step));
                [term(-1), term(1)]
            };
            let ([a0, a1], [b0, b1]) = (terms(a), terms(b));
            for ((p, along_a), (q, along_b)) in [(a0, b0), (a0, b1), (a1, b0), (a1, b1)] {
                let value =
                    (p * q) as f64 * (along_a + along_b) / (4.0 * first.spacing * second.spacing);
                if value != 0.0 {
                    let (i, first_sign) = first.fold(index[a] as isize + p);
                    let (j, second_sign) = second.fold(index[b] as isize + q);
                    let other = moved(moved(index, a, i), b, j);
                    if self.patch.is_unknown(other) {
                        visit(other, first_sign * second_sign * value);
                    }
                }
            }
        }
    }

    /// The nodes of a row that lie beside any term, given its first.
    fn beside_terms(&self, first: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
        let (last, mut is_beside) = (self.fit.axes.len() - 1, Vec::new());
        for (axis, line) in self.fit.axes.iter().enumerate() {
            for step in [-1, 1] {
                let next = |i: usize| line.fold(i as isize + step).0;
                let row = moved(first, axis, next(first[axis]));
                if let Some(terms) = self.averages.oblique(row) {
                    is_beside.resize(self.patch.shape[last], false);
                    for (i, is_beside) in is_beside.iter_mut().enumerate() {
                        *is_beside |= terms(if axis == last { next(i) } else { i }) != [0.0; 3];
                    }
                }
            }
        }
        let nodes = is_beside.into_iter().enumerate();
        nodes.filter_map(move |(i, is_beside)| is_beside.then_some(moved(first, last, i)))
    }

    /// The rows of L times each node's mass.
    pub fn rows(&self, layout: &Layout) -> Rows {
        if !self.averages.has_oblique_terms() {
            return Rows::new();
        }
        let slab = |i: usize| {
            let (mut rows, mut row) = (Rows::new(), Vec::new());
            let nodes = (0..layout.panel.shape[1]).flat_map(|j| self.beside_terms([i, j, 0]));
            for index in nodes.filter(|&index| self.patch.is_unknown(index)) {
                self.couplings(index, |other, value| {
                    let term = (layout.entry(other) as u32, value);
                    row.extend(layout.holds(other).then_some(term))
                });
                merge(&mut row, 0.0);
                if !row.is_empty() {
                    rows.push(layout.entry(index), row.drain(..));
                }
            }
            rows
        };
        let slabs: Vec<Rows> = layout.slabs().into_par_iter().map(slab).collect();
        let mut rows = Rows::new();
        slabs.iter().for_each(|slab| rows.append(slab));
        rows
    }
}
