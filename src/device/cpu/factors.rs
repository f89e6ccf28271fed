//! The twins of project_factors.wgsl and combine_factors.wgsl: the dense kernels, with the right
//! factors as the basis and a vector's rows as the columns.

use std::ops::Range;

use rayon::prelude::*;

use super::columns::{Columns, Target};
use super::lanes::{Simd, run};
use super::memory::pieces;
use super::vectors::{Combine, add_up, project};
use crate::device::Factors;
use crate::device::real::rounded;

const ROWS_A_TASK: usize = 16;

/// [`Factors`] with the right ones rounded.
pub(super) struct Terms<T> {
    offset: usize,
    rows: usize,
    row_len: usize,
    left: Vec<f64>,
    right: Vec<T>,
}

impl<T: Simd> Terms<T> {
    pub fn new(factors: &Factors) -> Self {
        Self {
            offset: factors.offset,
            rows: factors.rows,
            row_len: factors.row_len,
            left: factors.left.clone(),
            right: rounded(&factors.right, 1.0),
        }
    }

    pub fn count(&self) -> usize {
        self.left.len() / self.rows
    }

    fn basis(&self) -> Columns<'_, T> {
        Columns::reading(&self.right).folded(0, 0..self.count() * self.row_len, self.row_len)
    }

    fn entries(&self, rows: &Range<usize>) -> Range<usize> {
        self.offset + rows.start * self.row_len..self.offset + rows.end * self.row_len
    }

    /// Each term's product with one column of `v`.
    pub fn project(&self, v: Columns<T>, column: usize) -> Vec<f64> {
        let count = self.count();
        let parts = pieces(self.rows, ROWS_A_TASK).map(|rows| {
            let v = v.folded(column, self.entries(&rows), self.row_len);
            let by_row = project(self.basis(), v, 0..self.row_len);
            let weighted = |term: usize| {
                rows.clone()
                    .map(|row| {
                        self.left[term * self.rows + row]
                            * by_row[(row - rows.start) * count + term]
                    })
                    .sum()
            };
            (0..count).map(weighted).collect()
        });
        add_up(parts.collect(), count)
    }

    /// Adds the terms, weighted by `y`, to one column of `v`.
    pub fn combine(&self, v: Target<T>, column: usize, y: &[f64]) {
        pieces(self.rows, ROWS_A_TASK).for_each(|rows| {
            let of_row = |row| {
                (0..self.count())
                    .map(move |term| T::of(y[term] * self.left[term * self.rows + row]))
            };
            let y: Vec<T> = rows.clone().flat_map(of_row).collect();
            run(Combine {
                v: v.folded(column, self.entries(&rows), self.row_len),
                basis: self.basis(),
                y: &y,
                entries: 0..self.row_len,
            });
        });
    }
}
