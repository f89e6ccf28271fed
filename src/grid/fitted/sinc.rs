//! Band-limited interpolation: a sinc under a Kaiser window (Hicks, Geophysics 67, 2002).

use std::f64::consts::PI;

const MOST_REACH: f64 = 12.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sinc {
    /// It vanishes beyond this many cells.
    pub reach: f64,
    /// The middle of its roll-off, over the Nyquist wavenumber.
    pub cutoff: f64,
    /// Kaiser's β.
    pub shape: f64,
}

impl Sinc {
    /// Interpolates waves of up to `most_kh` radians a cell to about `error`.
    pub fn interpolating(most_kh: f64, error: f64) -> Self {
        // Media that vary, and nearby sources, put a little of the field past that.
        const MARGIN: f64 = 1.05;
        let room = (PI - MARGIN * most_kh).max(PI / 8.0);
        let reach = ((0.5 - error.ln()) / room).ceil().clamp(2.0, MOST_REACH);
        Self {
            reach,
            cutoff: 1.0,
            shape: reach * room,
        }
    }

    /// The weight of a node `x` cells away.
    pub fn at(&self, x: f64) -> f64 {
        let sinc = match x {
            0.0 => self.cutoff,
            _ => (PI * self.cutoff * x).sin() / (PI * x),
        };
        sinc * kaiser(self.shape, x / self.reach)
    }

    /// The nodes of an endless axis around the fractional index `x`, with their weights.
    pub fn weights(&self, x: f64) -> impl Iterator<Item = (isize, f64)> + use<> {
        // On a node, rounding must not bring in its neighbours.
        let is_on_node = (x - x.round()).abs() < 1e-10;
        let (x, reach) = if is_on_node {
            (x.round(), 0.0)
        } else {
            (x, self.reach)
        };
        let sinc = *self;
        ((x - reach).ceil() as isize..=(x + reach).floor() as isize)
            .map(move |node| (node, sinc.at(node as f64 - x)))
    }
}

/// Kaiser's window on (−1, 1).
pub(crate) fn kaiser(shape: f64, x: f64) -> f64 {
    match 1.0 - x * x {
        ..=0.0 => 0.0,
        inside => {
            // I₀ above and below by its series, as a general routine takes thirty times as long.
            let (mut terms, mut sums, mut k) = ([1.0; 2], [1.0; 2], 0.0);
            while terms[1] > f64::EPSILON * sums[1] {
                k += 1.0;
                let factor = (shape / (2.0 * k)).powi(2);
                terms = [terms[0] * factor * inside, terms[1] * factor];
                sums = [sums[0] + terms[0], sums[1] + terms[1]];
            }
            sums[0] / sums[1]
        }
    }
}
