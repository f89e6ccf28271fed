//! How a solver runs: its device, who hears of its progress, and how to stop it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::error::{Error, Result};

/// How a solver runs, as opposed to what it solves.
#[derive(Clone, Default)]
pub struct Options {
    device: Option<String>,
    observer: Option<Arc<dyn Fn(Event) + Send + Sync>>,
    cancel: Arc<AtomicBool>,
    point_updates: Arc<AtomicU64>,
}

impl Options {
    /// `"auto"` (the default), `"gpu"`, `"cpu"`, or an adapter's index or part of its name.
    pub fn device(self, choice: &str) -> Self {
        Self {
            device: Some(choice.into()),
            ..self
        }
    }

    /// Receives progress and warnings, perhaps on another thread.
    pub fn observer(self, observer: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self {
            observer: Some(Arc::new(observer)),
            ..self
        }
    }

    /// Raising the flag ends the running call with [`Error::Interrupted`].
    pub fn cancel_flag(self, flag: Arc<AtomicBool>) -> Self {
        Self {
            cancel: flag,
            ..self
        }
    }

    /// The same, but with only progress passed on.
    pub(crate) fn without_messages(&self) -> Self {
        let loud = self.clone();
        self.clone().observer(move |event| {
            if !matches!(event, Event::Warning(_) | Event::Note(_)) {
                loud.tell(event);
            }
        })
    }

    /// The same, with a count of its own.
    pub(crate) fn counting(&self) -> Self {
        Self {
            point_updates: Arc::default(),
            ..self.clone()
        }
    }

    /// Adds unknowns times steps.
    pub(crate) fn count_updates(&self, updates: usize) {
        self.point_updates
            .fetch_add(updates as u64, Ordering::Relaxed);
    }

    pub(crate) fn point_updates(&self) -> u64 {
        self.point_updates.load(Ordering::Relaxed)
    }

    pub(crate) fn device_choice(&self) -> &str {
        self.device.as_deref().unwrap_or("auto")
    }

    pub(crate) fn tell(&self, event: Event) {
        if let Some(observer) = &self.observer {
            observer(event);
        }
    }

    pub(crate) fn warn(&self, message: impl Into<String>) {
        self.tell(Event::Warning(message.into()));
    }

    pub(crate) fn check_cancel(&self) -> Result<()> {
        if self.cancel.load(Ordering::Relaxed) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }
}

/// Progress and warnings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// Something the user should know.
    Warning(String),
    /// Something the user may like to know.
    Note(String),
    /// The search for modes.
    #[non_exhaustive]
    Modes {
        /// Modes that have converged.
        found: usize,
        /// Modes sought.
        wanted: usize,
        /// Wave-solves so far.
        wave_solves: usize,
    },
    /// A pulse.
    #[non_exhaustive]
    Pulse {
        /// Time steps so far.
        steps: usize,
        /// The steps that it is expected to take.
        expected: usize,
    },
    /// A batch of sources.
    #[non_exhaustive]
    Solving {
        /// Wave-solves a source so far.
        wave_solves: usize,
        /// The batch's largest residual estimate.
        residual: f64,
        /// The residual sought.
        tolerance: f64,
    },
}
