//! wgpu panics in `poll` when a driver resets. That is a lost device, and no bug to show.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_POLLING: Cell<bool> = const { Cell::new(false) };
}

/// None if it panics. All other panics keep the hook that they had.
pub(super) fn survived<T>(poll: impl FnOnce() -> T) -> Option<T> {
    static HOOK: Once = Once::new();
    if !std::thread::panicking() {
        HOOK.call_once(|| {
            let earlier = panic::take_hook();
            panic::set_hook(Box::new(move |details| {
                if !IS_POLLING.get() {
                    earlier(details);
                }
            }));
        });
    }
    IS_POLLING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(poll));
    IS_POLLING.set(false);
    outcome.ok()
}
