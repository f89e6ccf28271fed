//! Aligned storage for blocks, and the raw columns that kernels work on.

use std::alloc::{Layout, alloc, dealloc};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::device::View;
use crate::device::real::Real;
use crate::error::{Error, Result};

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

pub(super) struct Storage<T> {
    allocation: *mut u8,
    layout: Layout,
    columns: Columns<T>,
}

// SAFETY: it owns its allocation, and one solver at a time drives the kernels that write to it.
unsafe impl<T> Send for Storage<T> {}
unsafe impl<T> Sync for Storage<T> {}

impl<T: Real> Storage<T> {
    pub fn zeroed(len: usize, columns: usize) -> Result<Self> {
        // Vectors that start at the same place in a page would fight for the same cache sets.
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let stagger = NEXT.fetch_add(1, Ordering::Relaxed) * 13 * CACHE_LINE % PAGE;
        let bytes = len * columns * size_of::<T>();
        let failure = || {
            Error::Device(format!(
                "out of memory: could not allocate {} MB",
                bytes / 1_000_000
            ))
        };
        let layout = Layout::from_size_align(bytes + PAGE, PAGE).map_err(|_| failure())?;
        // SAFETY: the layout is not empty, and the writes stay inside it.
        unsafe {
            let allocation = alloc(layout);
            if allocation.is_null() {
                return Err(failure());
            }
            let start = Columns {
                start: allocation.add(stagger).cast::<T>(),
                stride: len,
            };
            for_pieces(len * columns, |piece| {
                start.column(0).add(piece.start).write_bytes(0, piece.len())
            });
            Ok(Self {
                allocation,
                layout,
                columns: start,
            })
        }
    }
}

impl<T> Drop for Storage<T> {
    fn drop(&mut self) {
        // SAFETY: allocated in `zeroed` with this layout.
        unsafe { dealloc(self.allocation, self.layout) }
    }
}

/// Columns `stride` apart. Threads share these and write disjoint entries.
#[derive(Clone, Copy)]
pub(super) struct Columns<T> {
    pub start: *mut T,
    pub stride: usize,
}

unsafe impl<T> Send for Columns<T> {}
unsafe impl<T> Sync for Columns<T> {}

impl<T: Real> Columns<T> {
    pub fn of(view: View) -> Self {
        view.block
            .storage
            .get::<Storage<T>>()
            .columns
            .from(view.first, view.offset)
    }

    /// For reading only.
    pub fn reading(values: &[T], stride: usize) -> Self {
        Self {
            start: values.as_ptr().cast_mut(),
            stride,
        }
    }

    #[inline(always)]
    pub fn column(self, index: usize) -> *mut T {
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

/// Entries a task: enough to outweigh handing it to a thread.
pub(super) const PIECE: usize = 16384;

pub(super) fn pieces(len: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (0..len.div_ceil(size))
        .into_par_iter()
        .map(move |piece| piece * size..len.min((piece + 1) * size))
}

pub(super) fn for_pieces(len: usize, work: impl Fn(Range<usize>) + Sync + Send) {
    if len <= PIECE {
        work(0..len)
    } else {
        pieces(len, PIECE).for_each(work)
    }
}
