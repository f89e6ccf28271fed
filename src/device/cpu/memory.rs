//! Aligned storage for blocks, and its division among threads.

use std::alloc::{Layout, alloc_zeroed, dealloc};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::device::real::Real;
use crate::error::{Error, Result};
use crate::pages::PIECE;

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

pub(super) struct Storage<T> {
    allocation: *mut u8,
    layout: Layout,
    start: *mut T,
}

// SAFETY: it owns its allocation, and one solver at a time drives the kernels that write to it.
unsafe impl<T> Send for Storage<T> {}
unsafe impl<T> Sync for Storage<T> {}

impl<T: Real> Storage<T> {
    /// Pages cost no memory until they are written.
    pub fn zeroed(len: usize, columns: usize) -> Result<Self> {
        // Vectors that start at the same place in a page would fight for the same cache sets.
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let stagger = NEXT.fetch_add(1, Ordering::Relaxed) % PAGE * 13 * CACHE_LINE;
        let bytes = len.saturating_mul(columns).saturating_mul(size_of::<T>());
        let failure = || {
            Error::Device(format!(
                "out of memory: could not allocate {} MB",
                bytes / 1_000_000
            ))
        };
        // Asked for a larger alignment, the allocator would write the zeros itself.
        let layout = Layout::array::<u8>(bytes.saturating_add(PAGE)).map_err(|_| failure())?;
        // SAFETY: the layout is not empty.
        let allocation = unsafe { alloc_zeroed(layout) };
        if allocation.is_null() {
            return Err(failure());
        }
        crate::pages::prefer_large(allocation, bytes);
        let padding = stagger.wrapping_sub(allocation.addr()) % PAGE;
        Ok(Self {
            allocation,
            layout,
            start: allocation.wrapping_add(padding).cast(),
        })
    }

    pub fn start(&self) -> *mut T {
        self.start
    }
}

impl<T> Drop for Storage<T> {
    fn drop(&mut self) {
        // SAFETY: allocated in `zeroed` with this layout.
        unsafe { dealloc(self.allocation, self.layout) }
    }
}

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
