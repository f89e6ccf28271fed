//! The exact field on the axis behind flat layers, as a Hankel transform of rings of monopoles.

use std::f64::consts::{FRAC_PI_2, LN_10, TAU};

use wh_gpu::Complex64;

use super::{Benchmark, PRESSURE, Tissue, Transducer};

/// A wave that leaves the axis at the angle π/2 − it fades as exp(−kx sinh t).
const FADED: f64 = 0.6;

#[derive(Clone, Copy)]
pub struct Peak {
    pub pressure: f64,
    pub x: f64,
}

impl Tissue {
    fn wavenumber(self, frequency: f64) -> Complex64 {
        Complex64::new(TAU * frequency / self.speed, 5.0 * LN_10 * self.attenuation)
    }

    /// Along the axis, for this wavenumber across it.
    fn axial(self, frequency: f64, across: Complex64) -> Complex64 {
        let root = (self.wavenumber(frequency).powi(2) - across * across).sqrt();
        if root.re + root.im < 0.0 { -root } else { root }
    }
}

pub fn peak(benchmark: &Benchmark, transducer: &Transducer, frequency: f64) -> Peak {
    const STEP: f64 = 5e-5;
    let k = benchmark.water.wavenumber(frequency);
    let (last_start, last) = benchmark
        .layers
        .last()
        .copied()
        .unwrap_or((0.0, benchmark.water));
    let travelling = simpson(FRAC_PI_2, 1200).map(|(angle, weight)| (angle.sin(), weight.into()));
    let fading = simpson(FADED, 400).map(|(t, weight)| (t.cosh(), -Complex64::I * weight));
    let wave = |(sine, weight): (f64, Complex64)| {
        let across = k * sine;
        let sent = spectrum(transducer, across, benchmark.water.axial(frequency, across));
        let amplitude =
            PRESSURE * k * across * weight * sent * transmission(benchmark, frequency, across);
        (amplitude, last.axial(frequency, across))
    };
    let waves: Vec<_> = travelling.chain(fading).map(wave).collect();
    let [from, to] = benchmark.search();
    let at = |n: usize| {
        let x = from + n as f64 * STEP;
        let terms = waves
            .iter()
            .map(|(amplitude, axial)| amplitude * (Complex64::I * axial * (x - last_start)).exp());
        Peak {
            pressure: terms.sum::<Complex64>().norm(),
            x,
        }
    };
    let places = (0..=((to - from) / STEP) as usize).map(at);
    places
        .max_by(|a, b| a.pressure.total_cmp(&b.pressure))
        .expect("there are places")
}

/// ∫ J₀(`across`·r) exp(−i·`axial`·x) dS/2π over the face.
fn spectrum(transducer: &Transducer, across: Complex64, axial: Complex64) -> Complex64 {
    let ring = |(r, weight): (f64, f64)| {
        let (depth, slant) = transducer.focus.map_or((0.0, 1.0), |radius| {
            let rest = (radius * radius - r * r).sqrt();
            (radius - rest, radius / rest)
        });
        let bessel = complex_bessel::besselj(0.0, across * r).unwrap_or(f64::NAN.into());
        weight * r * slant * bessel * (-Complex64::I * axial * depth).exp()
    };
    simpson(transducer.diameter / 2.0, 160).map(ring).sum()
}

/// The pressure at the start of the last layer, for a wave that left x = 0 with a unit of it.
fn transmission(benchmark: &Benchmark, frequency: f64, across: Complex64) -> Complex64 {
    let Some(&(mut end, last)) = benchmark.layers.last() else {
        return Complex64::ONE;
    };
    let admittance = |tissue: Tissue| tissue.axial(frequency, across) / tissue.density;
    let (mut pressure, mut flux) = (Complex64::ONE, admittance(last));
    for &(start, tissue) in benchmark.layers.iter().rev().skip(1) {
        let turn = tissue.axial(frequency, across) * (end - start);
        let (cos, sin, own) = (turn.cos(), -Complex64::I * turn.sin(), admittance(tissue));
        (pressure, flux) = (
            cos * pressure + sin * flux / own,
            cos * flux + sin * own * pressure,
        );
        end = start;
    }
    let (water, own) = (benchmark.water, admittance(benchmark.water));
    2.0 * own * (Complex64::I * water.axial(frequency, across) * end).exp()
        / (own * pressure + flux)
}

/// Simpson's rule on [0, `end`], as (place, weight). The ends are drawn in a little, as a grazing
/// wave's transmission is 0/0.
fn simpson(end: f64, intervals: u32) -> impl Iterator<Item = (f64, f64)> {
    let step = end / f64::from(intervals);
    (0..=intervals).map(move |n| {
        let weight = if n % intervals == 0 {
            1
        } else {
            2 + 2 * (n % 2)
        };
        (
            (f64::from(n) * step).clamp(1e-6 * end, (1.0 - 1e-6) * end),
            f64::from(weight) * step / 3.0,
        )
    })
}

#[cfg(test)]
mod tests {
    use super::super::{BENCHMARKS, TRANSDUCERS};
    use super::*;

    #[test]
    fn a_piston_in_water_doubles_its_pressure_at_the_last_maximum() {
        let Peak { pressure, x } = peak(&BENCHMARKS[0], &TRANSDUCERS[1], 500e3);
        let wavelength = 0.003;
        assert!(
            (pressure / (2.0 * PRESSURE) - 1.0).abs() < 1e-3,
            "{pressure}"
        );
        assert!(
            (x - (0.01 * 0.01 / wavelength - wavelength / 4.0)).abs() < 2e-4,
            "{x}"
        );
    }
}
