//! Reading vectors: at nodes, at points and on other grids.

use std::ops::Range;

use rayon::prelude::*;

use super::rim::merge;
use super::{Operator, Sparse};
use crate::grid::{Grid, Weight, indices};

impl Operator {
    /// A vector's value at a node, which may be interpolated.
    #[inline]
    pub fn node_value(&self, patch: usize, index: [usize; 3], vector: &[f64]) -> f64 {
        self.entry_value(self.layouts[patch].entry(index), vector)
    }

    #[inline]
    fn entry_value(&self, entry: usize, vector: &[f64]) -> f64 {
        match self.scheme.donors(entry) {
            Some(donors) => donors
                .map(|(donor, weight)| weight * vector[donor as usize])
                .sum(),
            None => vector[entry],
        }
    }
    /// A vector's values at a block of a patch's nodes in C order, with interpolated nodes filled in.
    pub fn node_values(
        &self,
        grid: &Grid,
        patch: usize,
        mut block: [Range<usize>; 3],
        vector: &[f64],
    ) -> Vec<f64> {
        let value = |entry: usize| self.entry_value(entry, vector);
        let mut values = Vec::with_capacity(block.iter().map(|it| it.len()).product());
        let row = &mut block[grid.dim - 1];
        let len = row.len();
        row.end = row.start + 1;
        for first in indices(block).map(|index| self.layouts[patch].entry(index)) {
            match grid.links.is_empty() {
                true => values.extend_from_slice(&vector[first..][..len]),
                false => values.extend((first..first + len).map(value)),
            }
        }
        values
    }

    pub(super) fn over_unknowns(&self, grid: &Grid, weights: &[Weight]) -> Vec<(u32, f64)> {
        let mut row = Vec::with_capacity(weights.len());
        for &Weight { patch, node, value } in weights {
            let entry = self.layouts[patch].entry(grid.patches[patch].index(node));
            if self.mass[entry] != 0.0 {
                row.push((entry as u32, value));
            } else if let Some(donors) = self.scheme.donors(entry) {
                row.extend(donors.map(|(donor, weight)| (donor, value * weight)));
            }
        }
        merge(&mut row, 0.0);
        row
    }

    /// The matrix that interpolates vectors of `from`, on another grid of the same domain, to this one's.
    pub fn transfer(&self, grid: &Grid, from: &Operator, from_grid: &Grid) -> Sparse<f64> {
        // A row holds width³ weights in 3D.
        let width = if grid.dim == 2 {
            from_grid.interpolation_width()
        } else {
            4
        };
        let mut matrix = Sparse::new();
        for (patch, layout) in grid.patches.iter().zip(&self.layouts) {
            let row = |index: [usize; 3]| {
                let weights = match grid.same_place(index, from_grid) {
                    Some(place) if let Some(cut) = from_grid.cut_near(place) => {
                        let point = patch.position(index);
                        let weights = cut.weights_at(point).or_else(|| {
                            cut.weights_at(grid.cut()?.point_for(patch.node(index))?)
                        })?;
                        weights
                            .into_iter()
                            .map(|(node, value)| Weight {
                                patch: 0,
                                node,
                                value,
                            })
                            .collect()
                    }
                    Some(place) => from_grid.centred_weights(0, place, width),
                    None => from_grid.weights_near(patch.position(index), width)?,
                };
                Some((layout.entry(index), from.over_unknowns(from_grid, &weights)))
            };
            for i in 0..patch.shape[0] {
                let nodes: Vec<_> = layout.slab(i).filter(|&at| patch.is_unknown(at)).collect();
                let rows: Vec<_> = nodes.into_par_iter().filter_map(row).collect();
                for (entry, row) in rows {
                    matrix.starts.resize(entry + 1, matrix.columns.len());
                    matrix.push_row(row);
                }
            }
        }
        matrix
            .starts
            .resize(self.stencil.len + 1, matrix.columns.len());
        matrix
    }
}
