//! What belongs to one frequency on one grid. Another frequency starts from a new value.

use std::sync::Arc;

use crate::deflation::{Deflator, Modes};
use crate::krylov::Workspace;
use crate::report::AnsweredBy;
use crate::solver::planning::settings::Settings;

pub(crate) struct AtFrequency {
    pub settings: Settings,
    pub held: Option<Held>,
    /// Set up when first needed, and again when the settings or the modes change.
    pub iteration: Option<Iteration>,
    pub recovery: Option<Recovery>,
    /// Spent on testing that explicit steps are stable.
    pub probe_wave_solves: usize,
    pub has_warned_of_resonance: bool,
    /// None until a source has been answered.
    pub answered_by: Option<AnsweredBy>,
}

/// The modes in use, and the wave-solves that they cost at this frequency.
pub(crate) struct Held {
    pub modes: Arc<Modes>,
    pub wave_solves: usize,
}

pub(crate) struct Iteration {
    pub deflator: Deflator,
    pub workspace: Workspace,
}

/// What a stalled batch led to. It is tried once, and holds for the frequency's later batches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Recovery {
    /// DEVD stalled on inexact modes, so they augment the method instead.
    Augmented,
    /// There were no modes, so a few were sought, and `nearest` is the eigenfrequency nearest ω.
    /// Under `deflation.modes = "auto"` they are now held.
    Searched { nearest: f64 },
    /// Waves lingered in an open domain, so a Krylov method took over from plain passes.
    Accelerated,
}

impl AtFrequency {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            held: None,
            iteration: None,
            recovery: None,
            probe_wave_solves: 0,
            has_warned_of_resonance: false,
            answered_by: None,
        }
    }

    pub fn omega(&self) -> f64 {
        self.settings.clock.omega
    }

    pub fn modes(&self) -> Option<&Arc<Modes>> {
        self.held.as_ref().map(|held| &held.modes)
    }

    /// The relative distance from ω to an eigenfrequency.
    pub fn gap(&self, lambda: f64) -> f64 {
        (lambda / self.omega() - 1.0).abs()
    }
}
