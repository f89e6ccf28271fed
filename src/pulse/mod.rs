//! One pulse, stepped by the wave-solve's kernels and transformed at each frequency's own angle.
//!
//! Leapfrog turns ω by θ = 2 asin(ωΔt/2) a step. Driven by any samples sₙ, the ratio of Σ uₙ exp(inθ)
//! to Σ sₙ exp(inθ) solves the discrete Helmholtz equation at ω, with no error in time.

mod drive;
mod fields;
mod firing;
mod laws;
mod loss;
mod march;
mod recorder;
mod timing;
mod traces;

pub(crate) use drive::{Drive, Samples};
pub(crate) use fields::FieldSums;
pub(crate) use firing::{Ending, Firing};
pub(crate) use laws::Laws;
pub(crate) use loss::{Loss, Turn};
pub(crate) use march::Rig;
pub(crate) use recorder::{Analysis, Recorder};
pub(crate) use timing::Timing;
pub(crate) use traces::Synthesis;
