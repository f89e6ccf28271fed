//! Columns of equal length on a device, and views of them.

use std::ops::Range;

use super::Resident;

pub(crate) struct Block {
    pub(super) len: usize,
    pub(super) columns: usize,
    pub(super) storage: Resident,
}

impl Block {
    pub fn all(&self) -> View<'_> {
        View {
            block: self,
            first: 0,
            count: self.columns,
            offset: 0,
            len: self.len,
        }
    }

    pub fn columns(&self, range: Range<usize>) -> View<'_> {
        self.all().columns(range)
    }

    pub fn column(&self, index: usize) -> View<'_> {
        self.all().column(index)
    }

    pub fn first(&self, count: usize) -> View<'_> {
        self.columns(0..count)
    }
}

/// A range of entries in a range of columns.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(super) block: &'a Block,
    pub(super) first: usize,
    count: usize,
    pub(super) offset: usize,
    len: usize,
}

impl View<'_> {
    pub fn count(self) -> usize {
        self.count
    }

    pub fn len(self) -> usize {
        self.len
    }

    pub fn columns(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.count);
        Self {
            first: self.first + range.start,
            count: range.len(),
            ..self
        }
    }

    pub fn column(self, index: usize) -> Self {
        self.columns(index..index + 1)
    }

    /// One of `parts` equal pieces: the real or the imaginary half of a complex vector.
    pub fn part(self, index: usize, parts: usize) -> Self {
        self.entries(index * self.len / parts, self.len / parts)
    }

    /// `len` entries from `first` on. Kernels need both to be multiples of `VECTOR_ALIGN`.
    pub fn entries(self, first: usize, len: usize) -> Self {
        assert!(first + len <= self.len);
        Self {
            offset: self.offset + first,
            len,
            ..self
        }
    }

    /// Checks that this view may be written while `other` is read.
    pub(super) fn assert_apart(self, other: View) {
        assert!(
            !std::ptr::eq(self.block, other.block),
            "a written block is also read"
        );
    }

    /// Checks that `other` has this view's shape and may be read while this one is written.
    pub(super) fn assert_pairs_with(self, other: View) {
        assert_eq!((self.len, self.count), (other.len, other.count));
        self.assert_apart(other);
    }
}
