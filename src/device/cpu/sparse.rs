//! The twins of rim.wgsl and multiply.wgsl.

use std::ops::Range;

use super::memory::Columns;
use super::step::Update;
use crate::device::real::Real;
use crate::operator::{Sparse, Stencil};

/// One row times `C` columns, which share each entry.
///
/// # Safety
/// `x` must hold every column index of the row.
#[inline(always)]
pub(super) unsafe fn row_sums<T: Real, const C: usize>(
    matrix: &Sparse<T>,
    row: usize,
    x: Columns<T>,
) -> [T; C] {
    let span = matrix.starts[row]..matrix.starts[row + 1];
    let (columns, last_column) = matrix.columns[span.clone()].as_chunks::<2>();
    let (values, last_value) = matrix.values[span].as_chunks::<2>();
    // Two chains hide the latency of the additions.
    let (mut even, mut odd) = ([T::default(); C], [T::default(); C]);
    for (columns, values) in columns.iter().zip(values) {
        for c in 0..C {
            even[c] = even[c] + values[0] * unsafe { *x.column(c).add(columns[0] as usize) };
            odd[c] = odd[c] + values[1] * unsafe { *x.column(c).add(columns[1] as usize) };
        }
    }
    for c in 0..C {
        if let ([column], [value]) = (last_column, last_value) {
            even[c] = even[c] + *value * unsafe { *x.column(c).add(*column as usize) };
        }
        even[c] = even[c] + odd[c];
    }
    even
}

/// Adds the share of the rim's `rows` to a step whose band is done.
///
/// # Safety
/// The update's columns must be vectors of the stencil.
pub(super) unsafe fn add_rim<T: Real, const C: usize>(
    stencil: &Stencil<T>,
    rows: Range<usize>,
    update: &Update<T>,
) {
    for row in rows {
        let i = stencil.rim_rows[row] as usize;
        unsafe {
            let mut factor = update.factors[2];
            if let Some(damping) = update.damping {
                factor = factor - factor * *damping.start.add(i);
            }
            for (column, sum) in row_sums::<T, C>(&stencil.rim, row, update.current)
                .into_iter()
                .enumerate()
            {
                let next = update.next.column(column).add(i);
                *next = *next + factor * sum;
                for (weights, filter) in update.filters.iter().flatten() {
                    let filter = filter.column(column).add(i);
                    *filter = *filter + weights[2] * (factor * sum);
                }
            }
        }
    }
}
