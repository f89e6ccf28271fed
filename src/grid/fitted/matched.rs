//! The perfectly matched layer's profile, chosen from the reflection of the discrete layer.
//!
//! Across the layer lengths stretch by s = 1 + σ/(α − iω) (Kuzuoglu and Mittra, IEEE Microwave and
//! Guided Wave Letters 6, 1996), so u_xx becomes u_xx/s² − s′u_x/s³.

use num_complex::Complex64;
use rayon::prelude::*;

use super::{Sinc, Taps};
use crate::dense;

/// α over the lowest ω. With less, noise in the layer fades slowly; with more, it reflects.
pub(crate) const LAYER_SHIFT: f64 = 0.25;
pub(crate) const FEWEST_LAYER_CELLS: usize = 8;
const MOST_CELLS: usize = 96;
/// σ rises as the depth to one of these powers.
const POWERS: [i32; 3] = [3, 4, 5];
/// σ is tried from the least that would do in the continuum, rising by this factor, until a wave
/// would lose this many factors of e in the last cell.
const RISE: f64 = 1.4;
const STRONGEST: f64 = 16.0;
/// A reflected wave has come farther than the direct one, and spread out.
const SPREADING: f64 = 0.6;
/// The cosines of the angles of incidence that are tried.
const COSINES: [f64; 4] = [0.15, 0.35, 0.65, 1.0];
/// Near fields die away across a side at about these multiples of the wavenumber.
const DECAYS: [f64; 2] = [0.5, 1.5];
/// One that loses more factors of e a cell is gone before it gets there.
const STEEPEST_DECAY: f64 = 0.5;
/// An echo of this fraction of the allowed error is none.
const FADED: f64 = 0.1;
/// Plain cells before the layer, over which the stencil's own evanescent waves die.
const LEAD: usize = 6;

/// σ/ω at a node, and its change a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Stretch {
    pub sigma: f64,
    pub slope: f64,
    pub per_sigma: Complex64,
}

/// 1/(α − iω), with both in units of the ω that σ is measured by.
pub(crate) fn per_sigma(shift: f64, omega: Complex64) -> Complex64 {
    (shift - Complex64::I * omega).inv()
}

impl Stretch {
    /// s.
    pub fn factor(self) -> Complex64 {
        1.0 + self.sigma * self.per_sigma
    }

    /// The factors on the second and the first difference.
    pub fn factors(self) -> [Complex64; 2] {
        let inverse = self.factor().inv();
        [
            inverse.powi(2),
            -self.slope * self.per_sigma * inverse.powi(3),
        ]
    }
}

/// A wave that meets a side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Wave {
    /// Its wavenumber, in radians a cell.
    pub turn: Complex64,
    /// The farthest that it runs along the side, in cells. A duct's mode has 0, and meets it head on.
    pub run: f64,
    pub per_sigma: Complex64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Profile {
    pub cells: usize,
    power: i32,
    /// σ/ω at the far end.
    strength: f64,
    per_sigma: Complex64,
    /// The largest relative error that it adds.
    pub error: f64,
}

impl Profile {
    /// The thinnest that errs by at most `error`, or else the best. It is at the first wave's frequency.
    pub fn new(taps: &Taps, sinc: &Sinc, waves: &[Wave], error: f64) -> Self {
        // A duct's mode far past its cut-off never comes back, and no stencil is fitted to it.
        let returns = |wave: &&Wave| {
            wave.turn.re > wave.turn.im
                || (-2.0 * wave.turn.im * FEWEST_LAYER_CELLS as f64).exp() > FADED * error
        };
        let per_sigma = waves[0].per_sigma;
        let waves = &Vec::from_iter(waves.iter().filter(returns).copied());
        let mut cells = FEWEST_LAYER_CELLS;
        loop {
            let trials = POWERS.into_par_iter().flat_map_iter(|power| {
                let weakest = Self {
                    per_sigma,
                    ..Self::weakest(cells, power, waves, error / 2.0)
                };
                let shortest = waves
                    .iter()
                    .map(|wave| wave.turn.norm())
                    .fold(0.0, f64::max);
                let next = move |strength: &f64| {
                    (strength * shortest < STRONGEST).then_some(RISE * strength)
                };
                std::iter::successors(Some(weakest.strength), next).map(move |strength| {
                    let mut trial = Self {
                        strength,
                        ..weakest
                    };
                    let errors = waves
                        .iter()
                        .map(|wave| trial.meeting(wave).error_for(taps, sinc, wave));
                    trial.error = errors.fold(0.0, f64::max);
                    trial
                })
            });
            let best = Vec::from_par_iter(trials)
                .into_iter()
                .min_by(|a, b| a.error.total_cmp(&b.error));
            let best = best.expect("there are trials");
            // The error falls about as the sixth power of the cells.
            let more = cells as f64 * ((best.error / error).powf(0.1) - 1.0).min(1.0);
            if best.error <= error || cells >= MOST_CELLS {
                return best;
            }
            cells = (cells + (more as usize).max(1 + cells / 20)).min(MOST_CELLS);
        }
    }

    /// The least σ at which the continuum's layer returns at most `error` of any wave.
    fn weakest(cells: usize, power: i32, waves: &[Wave], error: f64) -> Self {
        const LEAST: f64 = 0.05;
        const MOST: f64 = 1e6;
        let mut profile = Self {
            cells,
            power,
            strength: LEAST,
            per_sigma: Complex64::ZERO,
            error: f64::INFINITY,
        };
        while profile.strength < MOST
            && waves
                .iter()
                .any(|wave| profile.meeting(wave).echo(wave) > error)
        {
            profile.strength *= 1.05;
        }
        profile
    }

    fn meeting(self, wave: &Wave) -> Self {
        Self {
            per_sigma: wave.per_sigma,
            ..self
        }
    }

    /// At a node `depth` cells in; the slope is outward.
    pub fn at(&self, depth: f64) -> Stretch {
        let fraction = depth.max(0.0) / self.cells as f64;
        let slope = f64::from(self.power) * fraction.powi(self.power - 1) / self.cells as f64;
        Stretch {
            sigma: self.strength * fraction.powi(self.power),
            slope: self.strength * slope,
            per_sigma: self.per_sigma,
        }
    }

    /// ∫s up to `depth`.
    fn stretched(&self, depth: f64) -> Complex64 {
        depth + depth * (self.at(depth).factor() - 1.0) / f64::from(self.power + 1)
    }

    /// The strength of the source's image in the far wall, beside that of the direct wave.
    fn echo(&self, wave: &Wave) -> f64 {
        let image = 2.0 * self.stretched(self.cells as f64);
        let detour = (image * image + wave.run * wave.run).sqrt() - wave.run;
        (-(wave.turn * detour).im).exp()
    }

    fn error_for(&self, taps: &Taps, sinc: &Sinc, wave: &Wave) -> f64 {
        let mut turns = vec![wave.turn];
        if wave.run > 0.0 {
            turns = COSINES.map(|cosine| cosine * wave.turn).to_vec();
            let decays = DECAYS.iter().map(|decay| decay * wave.turn.norm());
            turns.extend(
                decays
                    .filter(|&decay| decay < STEEPEST_DECAY)
                    .map(|decay| decay * Complex64::I),
            );
        }
        let excess = |turn: Complex64| {
            let exact = -(2.0 * Complex64::I * turn * self.stretched(self.cells as f64)).exp();
            (self.reflection(taps, turn) - exact).norm()
        };
        let reflected = turns.into_iter().map(excess).fold(0.0, f64::max);
        self.echo(wave) + SPREADING * reflected.max(self.leak(sinc, wave.turn))
    }

    /// The error of a source beside the side, whose weights reach into the layer.
    fn leak(&self, sinc: &Sinc, turn: Complex64) -> f64 {
        let wave = |x: Complex64| (Complex64::I * turn * x).exp();
        let inside = sinc.weights(-0.5).filter(|&(node, _)| node > 0);
        let change = |(node, weight): (isize, f64)| {
            let depth = (node as f64).min(self.cells as f64);
            weight * (self.at(depth).factor() * wave(self.stretched(depth)) - wave(depth.into()))
        };
        inside.map(change).sum::<Complex64>().norm()
    }

    /// The discrete layer's reflection coefficient, for this wavenumber across it.
    fn reflection(&self, taps: &Taps, turn: Complex64) -> Complex64 {
        // The first unknown is the coefficient itself: up to that node, u is the two waves.
        let size = LEAD + self.cells;
        let mut matrix = vec![vec![Complex64::ZERO; size]; size];
        let mut rhs = vec![Complex64::ZERO; size];
        let (symbol, slopes) = (taps.symbol(turn), taps.slopes());
        for i in 0..size {
            let mut add = |node: isize, value: Complex64| {
                if node <= 0 {
                    let incident = (Complex64::I * turn * (node as f64 - LEAD as f64)).exp();
                    rhs[i] -= value * incident;
                    matrix[i][0] += value / incident;
                } else if let Some(entry) = matrix[i].get_mut(node as usize) {
                    *entry += value;
                }
            };
            let [second, first] = self.at(i as f64 - LEAD as f64).factors();
            add(
                i as isize,
                symbol - 2.0 * second * taps.0.iter().sum::<f64>(),
            );
            for ((d, w), slope) in taps.each().zip(&slopes) {
                add((i + d) as isize, second * w + first * slope);
                add(i as isize - d as isize, second * w - first * slope);
            }
        }
        dense::solve_complex(&matrix, &rhs)[0]
    }
}
