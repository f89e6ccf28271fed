//! Large zeroed allocations. With small pages, their first use costs more than a pass over them.

use rayon::prelude::*;

/// Asks for large pages under an allocation that is not yet written. It is only a hint.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(crate) fn prefer_large(start: *mut u8, bytes: usize) {
    #[cfg(target_os = "linux")]
    {
        const LARGE_PAGE: usize = 2 << 20;
        let skipped = start.align_offset(LARGE_PAGE);
        let whole = bytes.saturating_sub(skipped) / LARGE_PAGE * LARGE_PAGE;
        if whole > 0 {
            // SAFETY: this advice changes no contents, and an error leaves things as they are.
            unsafe {
                libc::madvise(
                    start.wrapping_add(skipped).cast(),
                    whole,
                    libc::MADV_HUGEPAGE,
                )
            };
        }
    }
}

/// Entries that are worth handing to a thread.
pub(crate) const PIECE: usize = 16384;

/// For values that will be added to. All threads write them, as reading a page first makes it fault twice.
pub(crate) fn filled(len: usize, value: f64) -> Vec<f64> {
    let mut values = zeros(len);
    (values.par_chunks_mut(PIECE)).for_each(|piece| piece.fill(value));
    values
}

pub(crate) fn zeros<T: bytemuck::Zeroable>(len: usize) -> Vec<T> {
    let mut values: Vec<T> = bytemuck::zeroed_vec(len);
    prefer_large(values.as_mut_ptr().cast(), len * size_of::<T>());
    values
}
