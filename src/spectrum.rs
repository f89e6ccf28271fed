//! Σ xₙ exp(inθ) for real samples, at any angles.

use std::f64::consts::TAU;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use num_complex::Complex64;
use rustfft::{Fft, FftDirection, FftPlanner};

/// Samples are padded to this many times their length, and the bins interpolated by a polynomial
/// through so many. That errs by under 1e-7 of the largest value.
const PADDING: usize = 4;
const NODES: usize = 16;

fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<f64>> {
    static PLANNER: LazyLock<Mutex<FftPlanner<f64>>> =
        LazyLock::new(|| Mutex::new(FftPlanner::new()));
    PLANNER
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .plan_fft(len, direction)
}

/// Σ xₙ exp(2πikn/len) at each k, where zeros follow the samples.
pub(crate) fn bins(samples: impl IntoIterator<Item = f64>, len: usize) -> Vec<Complex64> {
    let mut values = Vec::from_iter(samples.into_iter().map(Complex64::from));
    values.resize(len, Complex64::ZERO);
    plan(len, FftDirection::Inverse).process(&mut values);
    values
}

/// Σ Xₖ exp(−2πikn/len) at each n.
pub(crate) fn synthesised(mut bins: Vec<Complex64>) -> Vec<Complex64> {
    plan(bins.len(), FftDirection::Forward).process(&mut bins);
    bins
}

/// The `len` real samples whose transform has these values at the angles 2π(k + ½)/len, and none at
/// further ones. Angles past π are aliased.
pub(crate) fn from_odd_bins(values: &[Complex64], len: usize) -> Vec<f64> {
    let mut bins = vec![Complex64::ZERO; len];
    values
        .iter()
        .enumerate()
        .for_each(|(k, value)| bins[k % len] += value);
    let turned = |(n, sum): (usize, Complex64)| {
        sum * Complex64::from_polar(2.0 / len as f64, -TAU / 2.0 * n as f64 / len as f64)
    };
    synthesised(bins)
        .into_iter()
        .enumerate()
        .map(|it| turned(it).re)
        .collect()
}

/// The sum itself, at one angle that may be complex.
pub(crate) fn at_angle(samples: &[f64], angle: Complex64) -> Complex64 {
    let turn = (Complex64::I * angle).exp();
    samples
        .iter()
        .rev()
        .fold(Complex64::ZERO, |sum, sample| sum * turn + sample)
}

/// The transform of so many samples at some angles.
pub(crate) struct Transform {
    len: usize,
    /// The sample that is taken for the origin, so that the bins vary slowly.
    middle: usize,
    /// For each angle: its first bin, the weights from there on, and the origin's phase.
    rules: Vec<(usize, [f64; NODES], Complex64)>,
}

impl Transform {
    pub fn new(samples: usize, angles: impl IntoIterator<Item = f64>) -> Self {
        let (len, middle) = (
            (PADDING * samples).max(NODES).next_power_of_two(),
            samples / 2,
        );
        let rule = |angle: f64| {
            let place = angle.rem_euclid(TAU) / TAU * len as f64;
            let first = place.floor() - (NODES / 2 - 1) as f64;
            let weight = |j: usize| -> f64 {
                let others = (0..NODES).filter(|&k| k != j);
                let factors = others.map(|k| [place - first - k as f64, j as f64 - k as f64]);
                let [above, below] =
                    factors.fold([1.0; 2], |all, it| [all[0] * it[0], all[1] * it[1]]);
                above / below
            };
            (
                first.rem_euclid(len as f64) as usize,
                std::array::from_fn(weight),
                Complex64::cis(angle * middle as f64),
            )
        };
        Self {
            len,
            middle,
            rules: angles.into_iter().map(rule).collect(),
        }
    }

    pub fn of(&self, samples: impl IntoIterator<Item = f64>) -> Vec<Complex64> {
        let mut padded = Vec::from_iter(samples);
        padded.resize(self.len, 0.0);
        padded.rotate_left(self.middle);
        let bins = bins(padded, self.len);
        let value = |(first, weights, phase): &(usize, [f64; NODES], Complex64)| {
            let terms = (*first..)
                .zip(weights)
                .map(|(bin, weight)| weight * bins[bin & (self.len - 1)]);
            phase * terms.sum::<Complex64>()
        };
        self.rules.iter().map(value).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_transform_is_the_sum() {
        let mut rng = fastrand::Rng::with_seed(3);
        for count in [1, 7, 256, 1000] {
            let samples = Vec::from_iter((0..count).map(|_| rng.f64() - 0.5));
            let angles = [0.0, 1e-4, 0.7, 3.1, 6.0];
            let fast = Transform::new(count, angles).of(samples.iter().copied());
            for (fast, angle) in fast.iter().zip(angles) {
                assert!(
                    (fast - at_angle(&samples, angle.into())).norm() < 1e-6 * (count as f64).sqrt()
                );
            }
        }
    }
}
