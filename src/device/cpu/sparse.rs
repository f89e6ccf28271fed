//! The twins of rim.wgsl and multiply.wgsl.

use std::ops::Range;

use super::lanes::{Kernel, Lanes, Simd, Wide, run, total};
use super::memory::Columns;
use super::step::Update;
use crate::device::real::Real;
use crate::operator::{ROW_ALIGN, Sparse};

/// The entries of a run.
const RUN: usize = ROW_ALIGN;
/// With fewer nonzeros a run, plain rows are as fast, and smaller.
const LEAST_FILL: f64 = 2.5;

pub(super) trait Rows<T> {
    /// One row times `C` columns, which share each entry.
    ///
    /// # Safety
    /// `x` must hold every column index of the row, rounded up to a multiple of `RUN`.
    unsafe fn sums<L: Lanes<T>, const C: usize>(&self, row: usize, x: Columns<T>) -> [T; C];
}

impl<T: Real> Rows<T> for Sparse<T> {
    #[inline(always)]
    unsafe fn sums<L: Lanes<T>, const C: usize>(&self, row: usize, x: Columns<T>) -> [T; C] {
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
    #[inline(always)]
    unsafe fn sums<L: Lanes<T>, const C: usize>(&self, row: usize, x: Columns<T>) -> [T; C] {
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

/// Adds the share of the rim's `rows` to a step whose band is done.
pub(super) struct Rim<'a, T, M> {
    pub matrix: &'a M,
    /// Each row's vector entry.
    pub entries: &'a [u32],
    pub rows: Range<usize>,
    pub update: Update<T>,
}

impl<T: Real, M: Rows<T>, const C: usize> Kernel<T> for Wide<Rim<'_, T, M>, C> {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(self) {
        let Rim {
            matrix,
            entries,
            rows,
            update,
        } = self.0;
        for row in rows {
            let i = entries[row] as usize;
            unsafe {
                let mut factor = update.factors[2];
                if let Some(damping) = update.damping {
                    factor = factor - factor * *damping.start.add(i);
                }
                let sums = matrix.sums::<L, C>(row, update.current);
                for (column, &sum) in sums.iter().enumerate() {
                    let next = update.next.column(column).add(i);
                    *next = *next + factor * sum;
                }
                for filter in &update.filters {
                    let Some((weights, filter)) = *filter else {
                        break;
                    };
                    for (column, &sum) in sums.iter().enumerate() {
                        let filter = filter.column(column).add(i);
                        *filter = *filter + weights[2] * (factor * sum);
                    }
                }
            }
        }
    }
}

/// A [`Product`](crate::device::Product) in raw form, over some rows.
pub(super) struct Multiply<T> {
    pub y: Columns<T>,
    pub x: Columns<T>,
    pub base: Option<Columns<T>>,
    pub keep: bool,
    pub scale: T,
    pub count: usize,
    pub rows: Range<usize>,
}

impl<T: Real> Multiply<T> {
    #[inline(always)]
    unsafe fn columns<L: Lanes<T>, const C: usize>(&self, matrix: &impl Rows<T>, first: usize) {
        for row in self.rows.clone() {
            unsafe {
                let sums = matrix.sums::<L, C>(row, self.x.from(first, 0));
                for (column, &sum) in (first..).zip(&sums) {
                    let (entry, mut value) = (self.y.column(column).add(row), self.scale * sum);
                    if self.keep {
                        value = value + *entry;
                    }
                    if let Some(base) = self.base {
                        value = value + *base.column(column).add(row);
                    }
                    *entry = value;
                }
            }
        }
    }
}

impl<T: Real, M: Rows<T>> Kernel<T> for (&M, Multiply<T>) {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(self) {
        let (matrix, product) = self;
        let grouped = product.count / 4 * 4;
        for first in (0..grouped).step_by(4) {
            unsafe { product.columns::<L, 4>(matrix, first) };
        }
        for column in grouped..product.count {
            unsafe { product.columns::<L, 1>(matrix, column) };
        }
    }
}

pub(super) struct Matrix<T> {
    form: Form<T>,
    pub rows: usize,
    /// The entries that it may read.
    pub width: usize,
}

enum Form<T> {
    Plain(Sparse<T>),
    Runs(Runs<T>),
}

impl<T: Simd> Matrix<T> {
    pub fn new(matrix: &Sparse<f64>) -> Self {
        let last = matrix.columns.iter().max();
        let width = last.map_or(0, |&last| (last as usize + 1).next_multiple_of(RUN));
        let plain = matrix.map(T::of);
        Self {
            form: Runs::of(&plain, |_| width).map_or(Form::Plain(plain), Form::Runs),
            rows: matrix.rows(),
            width,
        }
    }

    /// # Safety
    /// The product's columns must hold `rows` and `width` entries.
    pub unsafe fn multiply(&self, product: Multiply<T>) {
        match &self.form {
            Form::Plain(matrix) => unsafe { run((matrix, product)) },
            Form::Runs(matrix) => unsafe { run((matrix, product)) },
        }
    }
}
