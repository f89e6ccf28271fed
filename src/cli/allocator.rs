//! Ends the command with a reason when memory runs out at a place that no estimate foresaw.
//!
//! The allocator itself must not: callers that can cope are told of a failure by a null pointer.
//! Rust aborts for the others, so the abort is caught.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering};

static HAS_FAILED: AtomicBool = AtomicBool::new(false);

struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

fn noted(pointer: *mut u8) -> *mut u8 {
    if pointer.is_null() {
        HAS_FAILED.store(true, Ordering::SeqCst);
    }
    pointer
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        noted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        noted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        noted(unsafe { System.realloc(pointer, layout, size) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Returning lets any other abort take its course.
extern "C" fn on_abort(_: libc::c_int) {
    const MESSAGE: &str = "error: this problem needs more memory than the process may have; \
                           use a coarser grid, or raise the limit (see `ulimit -v`)\n";
    if HAS_FAILED.load(Ordering::SeqCst) {
        // SAFETY: both calls are allowed in a signal handler.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(2);
        }
    }
}

pub fn explain_exhaustion() {
    // SAFETY: the handler has the signature of one, and takes no lock and no memory.
    unsafe { libc::signal(libc::SIGABRT, on_abort as *const () as libc::sighandler_t) };
}
