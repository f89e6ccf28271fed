//! Where a patch's nodes lie in a vector, in the patch's own axes.

use std::ops::Range;

use rayon::prelude::*;

use super::{Panel, ROW_ALIGN, VECTOR_ALIGN};
use crate::error::{Result, refuse};
use crate::grid::{Grid, indices};

#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub panel: Panel,
    pub guard: usize,
    /// The slab that its nodes start at, which is 0 unless the grid is split.
    pub first_slab: usize,
    shape: [usize; 3],
    pub strides: [usize; 3],
}

/// In f32.
const PAGE_ENTRIES: usize = 1024;

impl Layout {
    /// Every patch's layout, and the length of a vector.
    pub fn of(grid: &Grid) -> Result<(Vec<Self>, usize)> {
        let (mut layouts, mut len) = (Vec::new(), 0);
        for patch in &grid.patches {
            let held = grid.held(patch.all());
            let [nx, ny, nz] = held.each_ref().map(|nodes| nodes.len());
            let shape = if grid.dim == 2 {
                [nx, 1, ny]
            } else {
                [nx, ny, nz]
            };
            let (radius, gap) = match &grid.fit {
                // With the zeros at their ends, open rows then need no copy to be differenced.
                Some(fit) if fit.axes[grid.dim - 1].is_open() => (0, fit.taps.radius() - 2),
                Some(_) => (0, 0),
                None => (grid.order / 2, 0),
            };
            // Long rows start on cache lines, or each load of the widest registers would cross one.
            let is_long = grid.fit.is_some() && shape[2] > 6 * ROW_ALIGN;
            let align = if is_long { 2 * ROW_ALIGN } else { ROW_ALIGN };
            let mut pitch = (shape[2] + gap).next_multiple_of(align);
            // Slabs a whole number of pages apart would crowd a wide stencil into one cache set.
            if grid.fit.is_some() && (shape[1] * pitch).is_multiple_of(PAGE_ENTRIES) {
                pitch += align;
            }
            let mut panel = Panel {
                offset: 0,
                shape,
                pitch,
            };
            let guard = panel.guard(radius);
            panel.offset = len + guard;
            len = (panel.offset + panel.size() + guard).next_multiple_of(VECTOR_ALIGN);
            layouts.push(Self {
                panel,
                guard,
                first_slab: held[0].start,
                shape: [nx, ny, nz],
                strides: if grid.dim == 2 {
                    [pitch, 1, 0]
                } else {
                    panel.strides()
                },
            });
        }
        if u32::try_from(len).is_err() {
            refuse!("grid: vectors of {len} entries are past the 2³² that memory is addressed by");
        }
        Ok((layouts, len))
    }

    fn local(&self, [i, j, k]: [usize; 3]) -> usize {
        (i - self.first_slab) * self.strides[0] + j * self.strides[1] + k * self.strides[2]
    }

    pub fn slabs(&self) -> Range<usize> {
        self.first_slab..self.first_slab + self.shape[0]
    }

    pub fn holds(&self, index: [usize; 3]) -> bool {
        self.slabs().contains(&index[0])
    }

    /// A node's entry in a vector. For one that is not held, an entry that is always zero.
    pub fn entry(&self, index: [usize; 3]) -> usize {
        match self.holds(index) {
            true => self.panel.offset + self.local(index),
            false => 0,
        }
    }

    /// The entry that a node would have if the grid were not split.
    pub fn whole_entry(&self, index: [usize; 3]) -> usize {
        let whole = Self {
            first_slab: 0,
            ..*self
        };
        self.panel.offset + whole.local(index)
    }

    /// The vector entries of some slabs that it holds.
    pub fn entries(&self, slabs: &Range<usize>) -> Range<usize> {
        let start = |slab: usize| self.panel.offset + self.local([slab, 0, 0]);
        start(slabs.start)..start(slabs.end)
    }

    /// A node's entry in one of an interior's arrays.
    pub fn slot(&self, index: [usize; 3]) -> usize {
        self.guard + self.local(index)
    }

    /// The same for a vector entry.
    pub fn slot_of(&self, entry: usize) -> usize {
        self.guard + entry - self.panel.offset
    }

    /// An interior's array of zeros.
    pub fn array(&self) -> Vec<f64> {
        crate::pages::zeros(self.panel.size() + 2 * self.guard)
    }

    /// The part of a vector that the panel covers.
    pub fn in_vector<'a>(&self, vector: &'a mut [f64]) -> &'a mut [f64] {
        &mut vector[self.panel.offset..][..self.panel.size()]
    }

    /// The part of an interior's array that the panel covers.
    pub fn in_array<'a>(&self, array: &'a mut [f64]) -> &'a mut [f64] {
        &mut array[self.guard..][..self.panel.size()]
    }

    /// The nodes with first index `i`.
    pub fn slab(&self, i: usize) -> impl Iterator<Item = [usize; 3]> + use<> {
        indices([i..i + 1, 0..self.shape[1], 0..self.shape[2]])
    }

    /// Sets every node's value in `part`, which is the panel's part of a vector or array.
    pub fn fill(
        &self,
        part: &mut [f64],
        value: impl Fn([usize; 3]) -> Result<f64> + Sync,
    ) -> Result<()> {
        self.fill_many(vec![part], |index, values| {
            values[0] = value(index)?;
            Ok(())
        })
    }

    /// The rows of `part`, padding included, each after its first node.
    pub fn rows<'a>(
        &self,
        part: &'a mut [f64],
    ) -> impl IndexedParallelIterator<Item = ([usize; 3], &'a mut [f64])> + use<'a> {
        let (first_slab, rows) = (self.first_slab, self.panel.shape[1]);
        let all = part.par_chunks_mut(self.panel.pitch).enumerate();
        all.map(move |(row, values)| ([first_slab + row / rows, row % rows, 0], values))
    }

    /// Sets `part` to the product of one factor for each axis.
    pub fn fill_product(&self, part: &mut [f64], factors: &[Vec<f64>]) {
        let (last, outer) = factors.split_last().expect("there are axes");
        self.rows(part).for_each(|(index, values)| {
            let scale: f64 = outer
                .iter()
                .zip(index)
                .map(|(factors, i)| factors[i])
                .product();
            values
                .iter_mut()
                .zip(last)
                .for_each(|(value, factor)| *value = scale * factor);
        });
    }

    /// The first index of each slab, with its piece of each of the `parts`.
    pub fn slabs_of<'a>(
        &self,
        parts: Vec<&'a mut [f64]>,
    ) -> impl IndexedParallelIterator<Item = (usize, Vec<&'a mut [f64]>)> + use<'a> {
        let mut slabs: Vec<Vec<&mut [f64]>> = (0..self.shape[0]).map(|_| Vec::new()).collect();
        for part in parts {
            for (slab, piece) in slabs.iter_mut().zip(part.chunks_mut(self.strides[0])) {
                slab.push(piece);
            }
        }
        self.slabs().into_par_iter().zip(slabs)
    }

    /// As [`Self::fill`] for several parts at once. Values that are not set are zero.
    pub fn fill_many(
        &self,
        parts: Vec<&mut [f64]>,
        set: impl Fn([usize; 3], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let fill_slab = |(i, mut pieces): (usize, Vec<&mut [f64]>)| {
            let mut values = vec![0.0; pieces.len()];
            self.slab(i).try_for_each(|index| {
                set(index, &mut values)?;
                let at = self.local([self.first_slab, index[1], index[2]]);
                for (piece, value) in pieces.iter_mut().zip(&mut values) {
                    piece[at] = std::mem::take(value);
                }
                Ok(())
            })
        };
        // The first error in node order, so that messages do not vary from run to run.
        self.slabs_of(parts)
            .map(fill_slab)
            .find_first(Result::is_err)
            .unwrap_or(Ok(()))
    }
}
