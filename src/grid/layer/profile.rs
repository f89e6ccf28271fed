//! The cells and the damping across one side's layer.
//!
//! The constants give about the fewest cells for which a source and a receiver on the side, any
//! distance apart, see an error near the accuracy. They were fitted to the reflection coefficient
//! of the discrete layer, integrated over all angles.

use std::f64::consts::TAU;

use crate::error::{Result, refuse};

/// γ/ω at the far end, for the fastest wave. More would reflect, and slow the decay in time.
const STRONGEST: f64 = 3.5;
const MOST_CELLS: f64 = 1e5;

/// What a layer must absorb.
pub(super) struct Demand {
    pub order: usize,
    pub accuracy: f64,
    /// The longest cell edge that meets the side.
    pub spacing: f64,
    pub shortest_wave: f64,
    pub longest_wave: f64,
    /// The farthest that waves run along the side, in longest waves.
    pub run: f64,
    /// On a curved patch, the length of its lines over the depth they reach.
    pub slant: Option<f64>,
}

pub(super) struct Profile {
    /// The length that the cells grow from.
    pub spacing: f64,
    /// The cells' lengths, outward.
    pub steps: Vec<f64>,
    /// γ/c at each cell's outer node.
    pub absorption: Vec<f64>,
}

impl Profile {
    pub fn new(demand: &Demand) -> Result<Self> {
        let digits = -demand.accuracy.log10().clamp(-8.0, -2.0);
        let run = demand.run;
        // A wave that returns after a run X from a depth D crosses the layer at an angle 2D/X, so
        // it spends D²/X wavelengths of normal phase there. That ratio sets its reflection.
        let wavelengths = 1.72 * 1.35_f64.powf(digits - 3.0) * (run.max(1.6) + 1.6).sqrt();
        let mut profile = Self {
            spacing: demand.spacing,
            steps: steps(
                demand,
                digits,
                wavelengths * demand.longest_wave * demand.slant.unwrap_or(1.0),
            )?,
            absorption: Vec::new(),
        };
        // The longer the run, the more gently the damping must start.
        let power = 4.0 - 1.3 * (1.2 * (2.0 - digits)).exp() + 0.75 * run.ln_1p();
        let peak = STRONGEST * TAU / demand.longest_wave;
        let depth: f64 = profile.steps.iter().sum();
        profile.absorption = (profile.depths().map(|x| x / depth))
            .map(|y| peak * y.powf(power) * (0.9 * (y.powi(3) - 1.0)).exp())
            .collect();
        Ok(profile)
    }

    /// The distance of each cell's outer node from the side.
    pub fn depths(&self) -> impl Iterator<Item = f64> {
        self.steps.iter().scan(0.0, |depth, step| {
            *depth += step;
            Some(*depth)
        })
    }
}

/// Cells that grow smoothly from the grid's spacing to about a fifth of the shortest wavelength,
/// and further as the waves fade, until they reach `depth`.
fn steps(demand: &Demand, digits: f64, depth: f64) -> Result<Vec<f64>> {
    // The growth rate a cell at an accuracy of 1e-3, the growth lost to a smooth start, and the
    // widest cell in wavelengths.
    let (rate, delay, widest) = match demand.order {
        2 => (0.13, 0.2, 0.17),
        4 => (0.3, 1.15, 0.21),
        _ => (0.35, 1.5, 0.21),
    };
    // Curved and slanted lines cross the waves' fronts, so even grazing waves vary along them.
    let (rate, widest) = match demand.slant {
        Some(slant) => (0.45 * rate / slant, widest / slant.powf(1.5)),
        None => (rate, widest),
    };
    let rate = rate * 10_f64.powf((3.0 - digits) / (demand.order + 1) as f64);
    let (spacing, widest) = (demand.spacing, widest * demand.shortest_wave);
    let cells = depth / widest.max(spacing);
    if !(cells < MOST_CELLS && (depth / spacing).is_normal()) {
        refuse!(
            "boundary: the absorbing layer would not fit in memory: its wavelengths run from \
             {:.3e} to {:.3e}, at a spacing of {spacing:.3e}; check medium.speed on that side",
            demand.shortest_wave,
            demand.longest_wave
        );
    }
    let (mut steps, mut reached) = (Vec::new(), 0.0);
    while reached < depth || steps.len() < demand.order + 2 {
        let exponent = rate * (steps.len() as f64 + 0.5);
        let growth = spacing * (exponent / (1.0 + (delay / exponent).powi(2))).exp_m1();
        let room = widest * (1.0 + 0.3 * (reached / depth).min(1.0).powi(2)) - spacing;
        let step = spacing
            + if room > 0.0 {
                room * (growth / room).tanh()
            } else {
                0.0
            };
        steps.push(step);
        reached += step;
    }
    Ok(steps)
}
