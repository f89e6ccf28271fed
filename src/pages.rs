//! Large zeroed allocations. With small pages, their first use costs more than a pass over them.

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

pub(crate) fn zeros(len: usize) -> Vec<f64> {
    let mut values = vec![0.0; len];
    prefer_large(values.as_mut_ptr().cast(), len * size_of::<f64>());
    values
}
