//! The stability of leapfrog steps that are exact at ω, for which ωΔt = 2 sin(π/steps a period).

use std::f64::consts::PI;

/// The fewest steps a period, and `least` or more, that are stable up to the eigenfrequency `highest`.
pub(crate) fn stable_steps(omega: f64, highest: f64, least: usize) -> usize {
    let limit = PI / (omega / highest).min(1.0).asin();
    (limit as usize).saturating_add(1).max(least)
}

/// The highest eigenfrequency that is stable with so many steps a period.
pub(crate) fn highest_stable(omega: f64, steps: usize) -> f64 {
    omega / (PI / steps as f64).sin()
}
