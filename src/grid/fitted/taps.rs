//! Second differences that are fitted to all wavenumbers up to a limit.

use std::f64::consts::PI;

use num_complex::Complex64;

/// Past this a fit would buy little at that limit, and spoil the rest.
const LARGEST_KH: f64 = 0.85 * PI;
/// With less for each unit of radius, the fit would be rounding.
const SMALLEST_KH: f64 = 0.05;

/// The weights w₁, w₂, … of Σ w_d (u₊d − 2u + u₋d), for unit spacing.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Taps(pub Vec<f64>);

impl Taps {
    /// For waves that turn by up to `most_kh` radians a cell.
    ///
    /// With s = 4 sin²(ξ/2), the symbol is s times a polynomial in s. That polynomial interpolates
    /// ξ²/s at Chebyshev nodes, which comes close to the least relative error.
    pub fn fitted(radius: usize, most_kh: f64) -> Self {
        let most_kh = most_kh.clamp(SMALLEST_KH * radius as f64, LARGEST_KH);
        let most = 4.0 * (most_kh / 2.0).sin().powi(2);
        let node = |k: usize| most * (PI * (k as f64 + 0.5) / (2 * radius) as f64).sin().powi(2);
        let nodes: Vec<f64> = (0..radius).map(node).collect();
        let ratio = |s: &f64| (2.0 * (s.sqrt() / 2.0).asin()).powi(2) / s;
        let mut divided: Vec<f64> = nodes.iter().map(ratio).collect();
        for level in 1..radius {
            for k in (level..radius).rev() {
                divided[k] = (divided[k] - divided[k - 1]) / (nodes[k] - nodes[k - level]);
            }
        }
        // Horner's rule on half of a symmetric stencil, for which s is (−1, 2, −1).
        let mut stencil = vec![0.0; radius + 2];
        for k in (0..radius).rev() {
            stencil[0] += divided[k];
            let shift = if k == 0 { 0.0 } else { nodes[k - 1] };
            let times_s = |d: usize| {
                (2.0 - shift) * stencil[d]
                    - stencil[d.abs_diff(1)]
                    - stencil.get(d + 1).unwrap_or(&0.0)
            };
            stencil = (0..radius + 2).map(times_s).collect();
        }
        Self(stencil[1..=radius].iter().map(|value| -value).collect())
    }

    pub fn radius(&self) -> usize {
        self.0.len()
    }

    /// Each distance with its weight.
    pub fn each(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        (1..).zip(self.0.iter().copied())
    }

    /// The weights of u₊d − u₋d in the first difference whose symbol is the slope of this one's.
    pub fn slopes(&self) -> Vec<f64> {
        self.each().map(|(d, w)| w * d as f64 / 2.0).collect()
    }

    /// What stands in for ξ².
    pub fn symbol(&self, xi: Complex64) -> Complex64 {
        let term = |(d, w): (usize, f64)| 4.0 * w * (d as f64 * xi / 2.0).sin().powi(2);
        self.each().map(term).sum()
    }

    /// The largest relative error in a wavenumber up to `most_kh`.
    pub fn error(&self, most_kh: f64) -> f64 {
        const SAMPLES: usize = 24;
        let error = |k: usize| {
            let xi = most_kh * k as f64 / SAMPLES as f64;
            let term = |(d, w): (usize, f64)| w * (2.0 * (d as f64 * xi / 2.0).sin() / xi).powi(2);
            (self.each().map(term).sum::<f64>() - 1.0).abs() / 2.0
        };
        (1..=SAMPLES).map(error).fold(0.0, f64::max)
    }

    /// The same in the group velocity, which sets the amplitude that a source sends.
    pub fn slope_error(&self, most_kh: f64) -> f64 {
        let term = |(d, w): (usize, f64)| w * d as f64 * (d as f64 * most_kh).sin() / most_kh;
        (self.each().map(term).sum::<f64>() - 1.0).abs()
    }

    /// Whether the edge form is semidefinite for any positive coefficient.
    pub fn suits_any_density(&self) -> bool {
        let negative = self.each().map(|(d, w)| (d * d) as f64 * w.min(0.0));
        self.0[0] + negative.sum::<f64>() > 0.0
    }
}
