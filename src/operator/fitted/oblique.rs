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
        if (0..3).all(is_inside) && self.patch.is_plain_around(node) {
            sign * self.averages.oblique(pair, node)
        } else {
            0.0
        }
    }

    /// Visits a node's couplings to other unknowns.
    pub fn couplings(&self, index: [usize; 3], mut visit: impl FnMut([usize; 3], f64)) {
        for (pair, &[a, b]) in PAIRS[..self.averages.oblique_pairs()].iter().enumerate() {
            let (first, second) = (&self.fit.axes[a], &self.fit.axes[b]);
            let terms =
                [a, b].map(|axis| [-1, 1].map(|step| (step, self.term(pair, index, axis, step))));
            for ((p, along_a), (q, along_b)) in terms[0]
                .into_iter()
                .flat_map(|one| terms[1].map(|other| (one, other)))
            {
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

    /// The rows of L, given one over each node's mass as an interior's array.
    pub fn rows(&self, layout: &Layout, weight: &[f64]) -> Rows {
        let slab = |i: usize| {
            let (mut rows, mut row) = (Rows::new(), Vec::new());
            for index in layout.slab(i).filter(|&index| self.patch.is_unknown(index)) {
                let weight = weight[layout.slot(index)];
                self.couplings(index, |other, value| {
                    let term = (layout.entry(other) as u32, weight * value);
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
