//! Decay times by octave band, from the backward integral of an impulse response (Schroeder, JASA 37, 1965).

use std::f64::consts::{SQRT_2, TAU};

use crate::problem::Problem;
use crate::spectrum::{bins, synthesised};

/// The levels in dB that the line is fitted between: T30's, or else T20's.
const FIRST_LEVEL: f64 = -5.0;
const LAST_LEVELS: [f64; 2] = [-35.0, -25.0];
/// The last tenth of the trace must hold this many dB less than the last level.
const HEADROOM: f64 = 8.0;

impl Problem {
    /// For one trace of [`Self::signal`]: the centre in hertz of each octave within its band, and the
    /// time in which that fades by 60 dB. The time is None if the trace ends too soon to tell.
    pub fn decay_times(&self, trace: &[f64]) -> Vec<(f64, Option<f64>)> {
        let Some(signal) = &self.signal else {
            return Vec::new();
        };
        let ([low, high], step) = (signal.band.map(|omega| omega / TAU), signal.settings.step);
        let spectrum = bins(trace.iter().copied(), (2 * trace.len()).next_power_of_two());
        let of_octave = |centre: f64| {
            let passed = spectrum.iter().enumerate().map(|(k, value)| {
                let ratio = k as f64 / (spectrum.len() as f64 * step * centre);
                // The magnitude of Butterworth's filter of order 3. With no negative frequencies
                // the result is the envelope.
                let gain = (1.0 + (SQRT_2 * (ratio - 1.0 / ratio)).powi(6))
                    .sqrt()
                    .recip();
                value * if 2 * k < spectrum.len() { gain } else { 0.0 }
            });
            let energies = Vec::from_iter(
                synthesised(passed.collect())[..trace.len()]
                    .iter()
                    .map(|it| it.norm_sqr()),
            );
            (centre, decay_time(&energies, step))
        };
        let octaves = (low / 1e3).log2().ceil() as i32
            ..=(high.min(0.5 / step) / SQRT_2 / 1e3).log2().floor() as i32;
        octaves
            .map(|octave| of_octave(1e3 * 2f64.powi(octave)))
            .collect()
    }
}

fn decay_time(energies: &[f64], step: f64) -> Option<f64> {
    let mut left: Vec<f64> = energies
        .iter()
        .rev()
        .scan(0.0, |sum, energy| {
            *sum += energy;
            Some(*sum)
        })
        .collect();
    left.reverse();
    let levels = Vec::from_iter(left.iter().map(|it| 10.0 * (it / left[0]).log10()));
    let floor = levels.get(levels.len() * 9 / 10)?;
    let last = LAST_LEVELS
        .into_iter()
        .find(|last| floor + HEADROOM < *last)?;
    let fitted = Vec::from_iter(
        levels
            .into_iter()
            .filter(|level| (last..=FIRST_LEVEL).contains(level)),
    );
    let offset = |n: usize| n as f64 - (fitted.len() as f64 - 1.0) / 2.0;
    let moment: f64 = fitted
        .iter()
        .enumerate()
        .map(|(n, level)| offset(n) * level)
        .sum();
    let spread: f64 = (0..fitted.len()).map(|n| offset(n).powi(2)).sum();
    Some(-60.0 * step * spread / moment).filter(|time| time.is_normal())
}
