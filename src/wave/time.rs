//! Time steps that leave no time error at ω, and the filters over them.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::Arithmetic;
use crate::grid::fitted::kaiser;
use crate::leapfrog::stable_steps;
use crate::problem::Stepping;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Clock {
    pub omega: f64,
    pub stepping: Stepping,
    pub steps_per_period: usize,
}

impl Clock {
    /// Implicit stepping needs cos θ > 0, and the filter needs tan θ.
    pub const FEWEST_STEPS: usize = 5;

    /// Implicit steps, at the default ten a period.
    pub fn implicit(omega: f64) -> Self {
        Self {
            omega,
            stepping: Stepping::Implicit,
            steps_per_period: 10,
        }
    }

    /// Explicit steps, as few as are stable up to the eigenfrequency `highest`.
    pub fn explicit(omega: f64, highest: f64) -> Self {
        Self {
            omega,
            stepping: Stepping::Explicit,
            steps_per_period: stable_steps(omega, highest, Self::FEWEST_STEPS),
        }
    }

    pub fn theta(self) -> f64 {
        TAU / self.steps_per_period as f64
    }

    pub fn dt(self) -> f64 {
        let chord = 2.0 * (self.theta() / 2.0).sin() / self.omega;
        match self.stepping {
            Stepping::Explicit => chord,
            Stepping::Implicit => chord / self.theta().cos().sqrt(),
        }
    }

    /// The g of the term g·(Wⁿ⁺¹ − Wⁿ⁻¹) that gives the damping γ exactly.
    pub fn loss(self, gamma: f64) -> f64 {
        let corrected = match self.stepping {
            Stepping::Explicit => gamma / (self.theta() / 2.0).cos(),
            Stepping::Implicit => gamma * self.omega * self.dt() / self.theta().tan(),
        };
        corrected * self.dt() / 2.0
    }

    /// The angle φ by which a mode with Lφ = `eigenvalue`·φ turns in a step.
    fn turn(self, eigenvalue: Complex64) -> Complex64 {
        let half = -eigenvalue * self.dt().powi(2) / 2.0;
        let versine = match self.stepping {
            Stepping::Explicit => half,
            Stepping::Implicit => half / (1.0 + half),
        };
        2.0 * (versine / 2.0).sqrt().asin()
    }
}

/// Weights on the time levels W⁻¹, W⁰, W¹, …: one set for a real problem, and a second, for the
/// imaginary part, for a complex one.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    pub clock: Clock,
    pub arithmetic: Arithmetic,
    pub weights: Vec<Vec<f64>>,
}

fn trapezoid(steps: usize, kernel: impl Fn(f64) -> f64) -> Vec<f64> {
    let weight =
        |n: usize| if n == 0 || n == steps { 1.0 } else { 2.0 } / steps as f64 * kernel(n as f64);
    [0.0].into_iter().chain((0..=steps).map(weight)).collect()
}

impl Filter {
    /// Where sin x / x is a half.
    pub const HALF_HEIGHT_OF_SINC: f64 = 1.9;

    /// The WaveHoltz filter, whose β peaks at exactly 1 at ω.
    pub fn waveholtz(clock: Clock, periods: usize) -> Self {
        let theta = clock.theta();
        let alpha = (theta / 2.0).tan() / theta.tan();
        Self {
            clock,
            arithmetic: Arithmetic::Real,
            weights: vec![trapezoid(periods * clock.steps_per_period, |n| {
                (n * theta).cos() - alpha / 2.0
            })],
        }
    }

    /// Filters displacement and velocity. Transients fade here, so only the last periods count, and
    /// a Hann taper shuts out the slow, short waves that a damping layer never sees.
    pub fn complex(clock: Clock, periods: usize) -> Self {
        let window = (periods * 2 / 5).max(2);
        let mut real = if periods < window {
            Self::waveholtz(clock, periods).weights.remove(0)
        } else {
            let tapered = |n: f64| {
                (n * clock.theta()).cos() * (1.0 - (n * clock.theta() / window as f64).cos())
            };
            let wait = vec![0.0; (periods - window) * clock.steps_per_period];
            [wait, trapezoid(window * clock.steps_per_period, tapered)].concat()
        };
        real.push(0.0);
        // The centred difference, moved from the levels onto the weights.
        let at = |index: Option<usize>| {
            index
                .and_then(|index| real.get(index))
                .copied()
                .unwrap_or(0.0)
        };
        let imag = (0..real.len())
            .map(|n| (at(n.checked_sub(1)) - at(Some(n + 1))) / (2.0 * clock.theta().sin()))
            .collect();
        Self {
            clock,
            arithmetic: Arithmetic::Complex,
            weights: vec![real, imag],
        }
    }

    /// For a wave that is driven from rest in an open domain: the least-squares fit of
    /// Re(u·exp(−iωt)) to the last `window` periods. Kaiser's taper shuts out the slow, short waves
    /// and the long ones, which the layer takes a while to absorb.
    pub fn settled(clock: Clock, periods: usize, window: usize) -> Self {
        let first = (periods - window.min(periods)) * clock.steps_per_period;
        // The two sums take their turns at different steps, so the last two levels go unused.
        Self::fit(clock, first, periods * clock.steps_per_period - 2)
    }

    /// The residual of that fit, for a wave that obeys its steps: each weight becomes (∂ₜₜ/ω² + 1) of
    /// the weights. It ends two steps early, so that the next window can follow it.
    pub fn unsettled(clock: Clock, periods: usize, window: usize) -> Self {
        let [start, end] = [periods - window, periods].map(|it| it * clock.steps_per_period);
        let mut filter = Self::fit(clock, start + 1, end - 5);
        let per_square = (clock.omega * clock.dt()).powi(-2);
        for weights in &mut filter.weights {
            let padded = [&[0.0], &weights[..], &[0.0; 2]].concat();
            let residual = |w: &[f64]| (w[0] - 2.0 * w[1] + w[2]) * per_square + w[1];
            *weights = padded.windows(3).map(residual).collect();
        }
        filter
    }

    /// Over the levels from `first` to `last`.
    fn fit(clock: Clock, first: usize, last: usize) -> Self {
        const SHAPE: f64 = 9.0;
        let basis = |n: usize| {
            [
                (n as f64 * clock.theta()).cos(),
                (n as f64 * clock.theta()).sin(),
            ]
        };
        let taper = |n: usize| {
            kaiser(
                SHAPE,
                (2 * (n - first) + 2) as f64 / (last - first + 2) as f64 - 1.0,
            )
        };
        let product = |a: usize, b: usize| {
            (first..=last)
                .map(|n| taper(n) * basis(n)[a] * basis(n)[b])
                .sum::<f64>()
        };
        let ([cc, ss], cs) = ([product(0, 0), product(1, 1)], product(0, 1));
        let weights = |inverse: [f64; 2]| {
            let mut weights = vec![0.0; last + 4];
            for n in first..=last {
                weights[n + 1] = taper(n) * (inverse[0] * basis(n)[0] + inverse[1] * basis(n)[1])
                    / (cc * ss - cs * cs);
            }
            weights
        };
        Self {
            clock,
            arithmetic: Arithmetic::Complex,
            weights: vec![weights([ss, -cs]), weights([-cs, cc])],
        }
    }

    /// A filter for finding modes, whose β falls to about a half at ω ± `half_width`.
    pub fn band_pass(clock: Clock, half_width: f64) -> Self {
        let turn = |lambda: f64| clock.turn((-lambda * lambda).into()).re;
        let spread =
            (turn(clock.omega + half_width) - turn((clock.omega - half_width).max(0.0))) / 2.0;
        let steps = ((Self::HALF_HEIGHT_OF_SINC / spread) as usize).max(1);
        let mut filter = Self {
            clock,
            arithmetic: Arithmetic::Real,
            weights: vec![trapezoid(steps, |n| (n * clock.theta()).cos())],
        };
        let peak = filter.beta(clock.omega);
        filter.weights[0]
            .iter_mut()
            .for_each(|weight| *weight /= peak);
        filter
    }

    pub fn parts(&self) -> usize {
        self.arithmetic.parts()
    }

    pub fn steps(&self) -> usize {
        self.weights[0].len() - 2
    }

    /// What a wave-solve from rest multiplies an undamped mode with Lφ = `eigenvalue`·φ by.
    pub fn response(&self, eigenvalue: Complex64) -> Complex64 {
        let rotation = (Complex64::I * self.clock.turn(eigenvalue)).exp();
        let series = |z: Complex64| {
            self.weights[0][1..]
                .iter()
                .rev()
                .fold(Complex64::ZERO, |sum, weight| sum * z + weight)
        };
        (series(rotation) + series(rotation.inv())) / 2.0
    }

    /// β at an eigenfrequency.
    pub fn beta(&self, lambda: f64) -> f64 {
        self.response((-lambda * lambda).into()).re
    }
}
