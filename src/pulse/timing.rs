//! The time step of a pulse, and its shapes.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use crate::grid::fitted::Sinc;

/// A pulse has half its strength at the top of the band, and none this far above, as a share.
pub(super) const ROLL_OFF: f64 = 0.4;
/// Results reach this far above the top, where a signal needs room to fade out.
pub(super) const OVERREACH: f64 = 0.2;
/// Kaiser's β for 95 dB, and the length of such a filter times the radians that it takes to fall.
pub(super) const SHAPE: f64 = 9.5;
const LENGTH_BY_WIDTH: f64 = 38.0;
/// The step is this share of the stable one.
const MARGIN: f64 = 0.995;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub band: [f64; 2],
    pub dt: f64,
    /// The steps from one recorded sample to the next.
    pub stride: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    LowPass,
    /// Its difference, which has no mean to make a closed room drift.
    Differenced,
    /// Flat over the band, and with nothing near zero. It lasts five of the longest periods.
    BandPass,
}

impl Timing {
    /// Stable up to the eigenfrequency `highest`, and with at least six steps a period.
    pub fn new(band: [f64; 2], highest: f64) -> Self {
        let mut timing = Self {
            band,
            dt: (2.0 * MARGIN / highest).min(1.0 / band[1]),
            stride: 1,
        };
        timing.stride = (timing.period() / (2.0 + ROLL_OFF + OVERREACH)) as usize;
        timing
    }

    pub fn angle(self, omega: f64) -> f64 {
        2.0 * (omega * self.dt / 2.0).asin()
    }

    pub fn omega(self, angle: Complex64) -> Complex64 {
        2.0 * (angle / 2.0).sin() / self.dt
    }

    /// The ω that filters which follow the trapezoid rule take that angle for.
    pub fn warped(self, angle: Complex64) -> Complex64 {
        2.0 * (angle / 2.0).tan() / self.dt
    }

    /// The steps in the shortest period.
    pub fn period(self) -> f64 {
        TAU / self.angle(self.band[1])
    }

    /// The time from one recorded sample to the next.
    pub fn interval(self) -> f64 {
        self.stride as f64 * self.dt
    }

    /// The recorded samples that cover this time.
    pub fn samples(self, time: f64) -> usize {
        (time / self.interval()).ceil() as usize
    }

    /// The time that the shortest pulse lasts.
    pub fn pulse_length(self) -> f64 {
        LENGTH_BY_WIDTH / (2.0 * ROLL_OFF * self.band[1])
    }

    pub(super) fn pulse(self, shape: Shape) -> Vec<f64> {
        let [low, top] = self.band.map(|omega| self.angle(omega));
        let mut pulse = low_pass(top, ROLL_OFF * top);
        match shape {
            Shape::LowPass => {}
            Shape::Differenced => {
                // Over one sample's steps, so that it has nothing at the aliases of low frequencies.
                let at = |n: Option<usize>| n.and_then(|n| pulse.get(n).copied()).unwrap_or(0.0);
                let change = |n: usize| {
                    (at(Some(n)) - at(n.checked_sub(self.stride))) / (self.stride as f64 * top)
                };
                pulse = (0..pulse.len() + self.stride).map(change).collect();
            }
            Shape::BandPass => {
                let slow = low_pass(0.7 * low, 0.65 * low);
                let len = slow.len().max(pulse.len());
                let centred = |own: &[f64], n: usize| {
                    n.checked_sub((len - own.len()) / 2)
                        .and_then(|n| own.get(n).copied())
                        .unwrap_or(0.0)
                };
                pulse = (0..len)
                    .map(|n| centred(&pulse, n) - centred(&slow, n))
                    .collect();
            }
        }
        pulse
    }
}

/// An odd number of samples that add up to 1. Their transform falls within `half_width` of `cutoff`.
fn low_pass(cutoff: f64, half_width: f64) -> Vec<f64> {
    let reach = (LENGTH_BY_WIDTH / (4.0 * half_width)).ceil();
    let sinc = Sinc {
        reach: reach + 1.0,
        cutoff: 2.0 * cutoff / TAU,
        shape: SHAPE,
    };
    let values = Vec::from_iter((0..=2 * reach as usize).map(|n| sinc.at(n as f64 - reach)));
    let total: f64 = values.iter().sum();
    values.iter().map(|value| value / total).collect()
}

/// The weight of a sample, where the record fades out over the samples `fading`.
pub(super) fn taper(fading: &Range<usize>, sample: usize) -> f64 {
    let along = (sample + 1).saturating_sub(fading.start) as f64 / (fading.len() + 1) as f64;
    (TAU / 4.0 * along.min(1.0)).cos().powi(2)
}
