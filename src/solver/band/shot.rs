//! One batch's pulse on the main grid, once it has run.

use num_complex::Complex64;

use super::listen::{Pulse, Record, tolerance};
use super::on_grid::Equation;
use crate::error::Result;

pub(super) struct Shot<'a> {
    pub pulse: Pulse<'a>,
    pub record: Record<'a>,
    /// The frequencies that it waited for, by rising ω.
    pub frequencies: &'a [usize],
    pub signals: Vec<Vec<Vec<f64>>>,
}

impl<'a> Shot<'a> {
    pub fn fire(pulse: Pulse<'a>, frequencies: &'a [usize], angles: &[Complex64]) -> Result<Self> {
        let problem = pulse.problem;
        let frequencies = if problem.states_frequencies() {
            frequencies
        } else {
            &[]
        };
        let record = match (
            problem.signal.as_ref().map(|it| pulse.fading_for(it)),
            frequencies,
        ) {
            (Some(fading), []) => pulse.replay(fading, angles, true)?,
            (fading, _) => pulse.settle(frequencies, angles, fading.map_or(0, |it| it.start))?,
        };
        let signals = problem
            .signal
            .as_ref()
            .map_or(Vec::new(), |it| pulse.signals(&record, it));
        Ok(Self {
            pulse,
            record,
            frequencies,
            signals,
        })
    }

    pub fn omegas(&self) -> Vec<f64> {
        self.frequencies
            .iter()
            .map(|&index| self.pulse.problem.omegas[index])
            .collect()
    }

    pub fn has_settled(&self, place: usize) -> bool {
        self.record.tails[place] <= tolerance(self.pulse.problem)
    }

    /// What no second grid shows.
    pub fn own_error(&self, equation: &Equation) -> f64 {
        equation.shared_error().hypot(
            self.pulse
                .drives
                .iter()
                .map(|it| it.error)
                .fold(0.0, f64::max),
        )
    }
}
