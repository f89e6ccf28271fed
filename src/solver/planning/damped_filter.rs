//! What the filter of a damped or open problem does to a mode.

use super::cost::mean_damping;
use super::settings::Settings;
use crate::problem::Stepping;
use crate::solver::discretisation::Discretisation;
use crate::wave::{Arithmetic, Filter};

/// What a wave-solve leaves of a mode with this eigenfrequency and damping: the spectral radius of
/// its map of the mode's real and imaginary part.
fn contraction(filter: &Filter, lambda: f64, gamma: f64) -> f64 {
    let clock = filter.clock;
    let (half, loss) = ((lambda * clock.dt()).powi(2) / 2.0, clock.loss(gamma));
    let next = |before: f64, now: f64| match clock.stepping {
        Stepping::Explicit => (2.0 * (1.0 - half) * now - (1.0 - loss) * before) / (1.0 + loss),
        Stepping::Implicit => (2.0 * now - (1.0 + half - loss) * before) / (1.0 + half + loss),
    };
    let filtered = |mut levels: [f64; 2]| {
        let mut sums = [0.0; 2];
        for (real, imag) in filter.weights[0].iter().zip(&filter.weights[1]) {
            sums = [sums[0] + real * levels[0], sums[1] + imag * levels[0]];
            levels = [levels[1], next(levels[0], levels[1])];
        }
        sums
    };
    let (sin, cos) = clock.theta().sin_cos();
    let [[a, c], [b, d]] = [[cos, 1.0], [-sin, 0.0]].map(filtered);
    let (mean, determinant) = ((a + d) / 2.0, a * d - b * c);
    match (a - mean).powi(2) + b * c {
        spread if spread > 0.0 => mean.abs() + spread.sqrt(),
        _ => determinant.sqrt(),
    }
}

impl Settings {
    /// |β| as a function of the eigenfrequency; None where the problem is closed and undamped.
    pub fn damped_filter(
        &self,
        discretisation: &Discretisation,
    ) -> Option<impl Fn(f64) -> f64 + use<>> {
        if discretisation.arithmetic() == Arithmetic::Real {
            return None;
        }
        let gamma = match discretisation.operator.absorber.is_closed() {
            true => mean_damping(discretisation, f64::INFINITY),
            // A layer damps only the waves that reach it.
            false => (discretisation.damping.iter().map(|it| it[1]))
                .reduce(f64::min)
                .unwrap_or(0.0),
        };
        let filter = self.filter(Arithmetic::Complex);
        let highest = discretisation.highest;
        Some(move |lambda: f64| contraction(&filter, lambda.min(highest), gamma))
    }

    /// The largest of those beyond the rising eigenfrequencies that are `deflated`.
    pub fn damped_rate(&self, discretisation: &Discretisation, deflated: &[f64]) -> Option<f64> {
        const SAMPLES: u32 = 100;
        let (beta, omega) = (self.damped_filter(discretisation)?, self.clock.omega);
        let (low, high) = (*deflated.first()?, *deflated.last()?);
        let beyond = (0..SAMPLES).flat_map(|k| {
            let offset = omega * (f64::from(k) / f64::from(SAMPLES)).powi(2);
            [(low - offset).max(0.0), high + offset]
        });
        let own = Some(omega).filter(|omega| !(low..=high).contains(omega));
        beyond.chain(own).map(beta).reduce(f64::max)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::wave::Clock;

    #[test]
    fn a_resonant_mode_fades_as_its_damping_says() {
        let omega = 3.0;
        for stepping in [Stepping::Explicit, Stepping::Implicit] {
            let clock = Clock {
                omega,
                stepping,
                steps_per_period: 60,
            };
            // Each with the period that its window is centred on.
            let filters = [Filter::complex(clock, 20), Filter::settled(clock, 20, 4)];
            for (filter, middle) in filters.iter().zip([16.0, 18.0]) {
                assert!((contraction(filter, omega, 0.0) - 1.0).abs() < 1e-9);
                let faded = (-0.05 / 2.0 * middle * TAU / omega).exp();
                assert!((contraction(filter, omega, 0.05) / faded - 1.0).abs() < 0.01);
                assert!(contraction(filter, 2.0 * omega, 0.0) < 0.01);
            }
        }
    }
}
