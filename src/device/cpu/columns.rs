//! Columns that know their extents, and give out a pointer only for entries inside them.

use std::marker::PhantomData;
use std::ops::Range;

use super::memory::Storage;
use crate::device::View;
use crate::device::real::Real;
use crate::operator::ROW_ALIGN;

/// `count` columns of `len` entries, alive for `'a`.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a, T, const IS_WRITABLE: bool = false> {
    raw: Raw<T>,
    len: usize,
    count: usize,
    borrow: PhantomData<&'a [T]>,
}

/// Columns that may be written. Threads share them and write disjoint entries.
pub(super) type Target<'a, T> = Columns<'a, T, true>;

impl<'a, T: Real, const IS_WRITABLE: bool> Columns<'a, T, IS_WRITABLE> {
    pub fn of(view: View<'a>) -> Self {
        let block = Raw {
            start: view.block.storage.get::<Storage<T>>().start(),
            stride: view.block.len,
        };
        Self {
            raw: block.from(view.first, view.offset),
            len: view.len(),
            count: view.count(),
            borrow: PhantomData,
        }
    }

    fn single(start: *mut T, len: usize) -> Self {
        Self {
            raw: Raw { start, stride: len },
            len,
            count: 1,
            borrow: PhantomData,
        }
    }

    pub fn len(self) -> usize {
        self.len
    }

    pub fn count(self) -> usize {
        self.count
    }

    /// Some entries of one column, cut into columns of `len`.
    pub fn folded(self, column: usize, entries: Range<usize>, len: usize) -> Self {
        let first = self.column(column, &entries).wrapping_add(entries.start);
        Self {
            count: entries.len() / len,
            ..Self::single(first, len)
        }
    }

    /// Entry 0 of the first of `columns`. Whole registers may be loaded from their `entries`.
    #[inline(always)]
    pub fn raw(self, columns: Range<usize>, entries: &Range<usize>) -> Raw<T> {
        assert!(
            columns.end <= self.count && entries.end <= self.len,
            "a kernel reaches outside its columns"
        );
        assert!(
            (entries.start | entries.end).is_multiple_of(ROW_ALIGN),
            "a kernel's entries are not whole registers"
        );
        self.raw.from(columns.start, 0)
    }

    /// As [`Self::raw`], for one column.
    #[inline(always)]
    pub fn column(self, index: usize, entries: &Range<usize>) -> *mut T {
        self.raw(index..index + 1, entries).start
    }
}

impl<'a, T: Real> Columns<'a, T> {
    pub fn reading(values: &'a [T]) -> Self {
        Self::single(values.as_ptr().cast_mut(), values.len())
    }

    /// Copies the first column out.
    pub fn copy_to(self, bytes: &mut [u8]) {
        let column = self.column(0, &(0..self.len));
        // SAFETY: `column` has checked the entries, and no kernel runs meanwhile.
        let values = unsafe { std::slice::from_raw_parts(column, self.len) };
        bytes.copy_from_slice(bytemuck::cast_slice(values));
    }

    /// Some entries of the first column.
    pub fn values(self, entries: Range<usize>) -> impl DoubleEndedIterator<Item = f64> {
        let column = self.column(0, &entries);
        // SAFETY: `column` has checked the entries.
        entries.map(move |i| unsafe { *column.add(i) }.into())
    }
}

impl<'a, T: Real> Target<'a, T> {
    pub fn writing(values: &'a mut [T]) -> Self {
        Self::single(values.as_mut_ptr(), values.len())
    }

    /// Sets the first column.
    pub fn copy_from(self, bytes: &[u8]) {
        let column = self.column(0, &(0..self.len));
        // SAFETY: `column` has checked the entries, and no kernel runs meanwhile.
        let values = unsafe { std::slice::from_raw_parts_mut(column, self.len) };
        bytemuck::cast_slice_mut(values).copy_from_slice(bytes);
    }

    /// Sets some entries of the first column.
    pub fn fill(self, entries: Range<usize>, values: impl Iterator<Item = f64>) {
        let column = self.column(0, &entries);
        // SAFETY: `column` has checked the entries.
        entries
            .zip(values)
            .for_each(|(i, value)| unsafe { *column.add(i) = T::of(value) });
    }
}

/// Columns `stride` apart, as inner loops hold them.
#[derive(Clone, Copy)]
pub(super) struct Raw<T> {
    pub start: *mut T,
    stride: usize,
}

// SAFETY: it is only an address; whoever follows it answers for races.
unsafe impl<T> Send for Raw<T> {}
unsafe impl<T> Sync for Raw<T> {}

impl<T> Raw<T> {
    #[inline(always)]
    pub fn column(&self, index: usize) -> *mut T {
        self.start.wrapping_add(index * self.stride)
    }

    #[inline(always)]
    pub fn from(self, column: usize, entry: usize) -> Self {
        Self {
            start: self.column(column).wrapping_add(entry),
            ..self
        }
    }
}
