//! Sparse rows, and the twin of multiply.wgsl.

use std::ops::Range;

use super::columns::{Columns, Raw, Target};
use super::lanes::{GROUP, Kernel, Lanes, Simd, run, total};
use crate::device::real::Real;
use crate::operator::{ROW_ALIGN, Sparse};

/// The entries of a run.
const RUN: usize = ROW_ALIGN;
/// With fewer nonzeros a run, plain rows are as fast, and smaller.
pub(super) const LEAST_FILL: f64 = 2.5;

pub(super) trait Rows<T> {
    /// The entries that it reads.
    fn width(&self) -> usize;

    /// One row times `C` columns, which share each entry.
    ///
    /// # Safety
    /// `x` must hold `C` columns of `width` entries.
    unsafe fn sums<L: Lanes<T>, const C: usize>(&self, row: usize, x: Raw<T>) -> [T; C];
}

impl<T: Real> Rows<T> for Sparse<T> {
    fn width(&self) -> usize {
        self.entries_read(1)
    }

    #[inline(always)]
    unsafe fn sums<L: Lanes<T>, const C: usize>(&self, row: usize, x: Raw<T>) -> [T; C] {
        let span = self.starts[row]..self.starts[row + 1];
        let (columns, last_column) = self.columns[span.clone()].as_chunks::<2>();
        let (values, last_value) = self.values[span].as_chunks::<2>();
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
}

/// Rows as runs of consecutive columns, padded with zeros. Closures, donors and aggregates all
/// couple to such runs, and a run takes one vector load.
pub(super) struct Runs<T>(Sparse<[T; RUN]>);

impl<T: Real> Runs<T> {
    /// None where runs would not pay. No run passes the `end` of its first column, which must be a
    /// multiple of `RUN`.
    pub fn of(matrix: &Sparse<T>, end: impl Fn(usize) -> usize) -> Option<Self> {
        let (mut runs, mut row) = (Sparse::new(), Vec::<(u32, [T; RUN])>::new());
        let most = (matrix.values.len() as f64 / LEAST_FILL) as usize;
        for index in 0..matrix.rows() {
            for (column, value) in matrix.row(index) {
                if !row
                    .last()
                    .is_some_and(|run| (run.0..run.0 + RUN as u32).contains(&column))
                {
                    row.push((
                        column.min((end(column as usize) - RUN) as u32),
                        [T::default(); RUN],
                    ));
                }
                let (first, values) = row.last_mut()?;
                let entry = &mut values[(column - *first) as usize];
                *entry = *entry + value;
            }
            runs.push_row(row.drain(..));
            if runs.values.len() > most {
                return None;
            }
        }
        Some(Self(runs))
    }
}

impl<T: Real> Rows<T> for Runs<T> {
    fn width(&self) -> usize {
        self.0.entries_read(RUN)
    }

    #[inline(always)]
    unsafe fn sums<L: Lanes<T>, const C: usize>(&self, row: usize, x: Raw<T>) -> [T; C] {
        let span = self.0.starts[row]..self.0.starts[row + 1];
        let mut sums = [L::splat(T::default()); C];
        for (&first, values) in self.0.columns[span.clone()]
            .iter()
            .zip(&self.0.values[span])
        {
            for part in 0..RUN / L::COUNT {
                let values = unsafe { L::load(values.as_ptr().add(part * L::COUNT)) };
                for (c, sum) in sums.iter_mut().enumerate() {
                    let x = unsafe { L::load(x.column(c).add(first as usize + part * L::COUNT)) };
                    *sum = values.mul_add(x, *sum);
                }
            }
        }
        let mut totals = [T::default(); C];
        for c in 0..C {
            totals[c] = total(sums[c]);
        }
        totals
    }
}

/// A [`Product`](crate::device::Product) over some rows.
pub(super) struct Multiply<'a, T> {
    pub y: Target<'a, T>,
    pub x: Columns<'a, T>,
    pub base: Option<Columns<'a, T>>,
    pub keep: bool,
    pub scale: T,
    pub rows: Range<usize>,
}

/// A product with a matrix that reads no more than `width` entries.
struct Applied<'a, T, M> {
    matrix: &'a M,
    width: usize,
    product: Multiply<'a, T>,
}

impl<T: Real, M: Rows<T>> Applied<'_, T, M> {
    #[inline(always)]
    fn columns<L: Lanes<T>, const C: usize>(&self, first: usize) {
        let Multiply {
            keep,
            scale,
            ref rows,
            ..
        } = self.product;
        let x = self.product.x.raw(first..first + C, &(0..self.width));
        let y = self.product.y.raw(first..first + C, rows);
        let base = (self.product.base).map(|base| base.raw(first..first + C, rows));
        for row in rows.clone() {
            // SAFETY: every pointer was checked for these columns, and these rows or that width.
            unsafe {
                let sums = self.matrix.sums::<L, C>(row, x);
                for (column, &sum) in sums.iter().enumerate() {
                    let entry = y.column(column).add(row);
                    let mut value = scale * sum;
                    if keep {
                        value = value + *entry;
                    }
                    if let Some(base) = base {
                        value = value + *base.column(column).add(row);
                    }
                    *entry = value;
                }
            }
        }
    }
}

impl<T: Real, M: Rows<T>> Kernel<T> for Applied<'_, T, M> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let count = self.product.y.count();
        let grouped = count / GROUP * GROUP;
        for first in (0..grouped).step_by(GROUP) {
            self.columns::<L, GROUP>(first);
        }
        for column in grouped..count {
            self.columns::<L, 1>(column);
        }
    }
}

pub(super) struct Matrix<T> {
    form: Form<T>,
    pub rows: usize,
    /// The entries that it may read.
    width: usize,
}

enum Form<T> {
    Plain(Sparse<T>),
    Runs(Runs<T>),
}

impl<T: Simd> Matrix<T> {
    pub fn new(matrix: &Sparse<f64>) -> Self {
        let width = matrix.width().next_multiple_of(RUN);
        let plain = matrix.map(T::of);
        Self {
            form: Runs::of(&plain, |_| width).map_or(Form::Plain(plain), Form::Runs),
            rows: matrix.rows(),
            width,
        }
    }

    pub fn multiply(&self, product: Multiply<T>) {
        let width = self.width;
        match &self.form {
            Form::Plain(matrix) => run(Applied {
                matrix,
                width,
                product,
            }),
            Form::Runs(matrix) => run(Applied {
                matrix,
                width,
                product,
            }),
        }
    }
}
