//! A signal's traces, as the inverse transform of its wavelet times the responses.

use std::f64::consts::{FRAC_PI_2, TAU};

use num_complex::Complex64;

use super::timing::{OVERREACH, Timing};
use crate::problem::Signal;
use crate::spectrum::from_odd_bins;

/// The periods of the highest frequency by which the record outlasts the traces, before it fades
/// for as long again. An impulse ends abruptly in frequency, and so rings for longer.
const MARGIN: f64 = 2.5;
const IMPULSE_MARGIN: f64 = 8.0;

pub(crate) struct Synthesis {
    /// The frequencies that responses are needed at.
    pub omegas: Vec<f64>,
    weights: Vec<Complex64>,
    /// The samples in a period of the transform, and in a trace.
    len: usize,
    samples: usize,
}

impl Synthesis {
    /// The times after a drive's origin between which its record may fade.
    pub fn fading(signal: &Signal, timing: Timing) -> [f64; 2] {
        let margin = if signal.wavelet.is_impulse() {
            IMPULSE_MARGIN
        } else {
            MARGIN
        } * TAU
            / timing.band[1];
        let needed = (signal.duration() - signal.wavelet.span()[0]).max(0.0);
        [needed + margin, needed + 2.0 * margin]
    }

    /// For records that cover these times.
    pub fn new(signal: &Signal, timing: Timing, record: [f64; 2]) -> Self {
        /// The grid's short waves are slow, so they come later than their time in the record.
        const LAG: f64 = 1.3;
        let ([start, end], top, step) =
            (signal.wavelet.span(), timing.band[1], signal.settings.step);
        let period =
            LAG * ((record[1] + end).max(signal.duration()) - (record[0] + start).min(0.0));
        let len = ((period / step).ceil() as usize).next_power_of_two();
        let omegas = (0..).map(|k| TAU * (f64::from(k) + 0.5) / (len as f64 * step));
        let omegas = Vec::from_iter(omegas.take_while(|&omega| omega < (1.0 + OVERREACH) * top));
        let weight = |(value, omega): (Complex64, &f64)| {
            value / step
                * (FRAC_PI_2 * ((omega / top - 1.0) / OVERREACH).max(0.0))
                    .cos()
                    .powi(2)
        };
        Self {
            weights: signal
                .wavelet
                .spectrum(&omegas)
                .into_iter()
                .zip(&omegas)
                .map(weight)
                .collect(),
            omegas,
            len,
            samples: signal.settings.samples,
        }
    }

    pub fn trace(&self, responses: &[Complex64]) -> Vec<f64> {
        let spectrum = Vec::from_iter(responses.iter().zip(&self.weights).map(|(a, b)| a * b));
        let mut trace = from_odd_bins(&spectrum, self.len);
        trace.truncate(self.samples);
        trace
    }
}
