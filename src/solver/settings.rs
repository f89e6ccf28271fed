//! How one frequency is solved, with every `"auto"` decided.

use crate::problem::{Method, Precision};
use crate::report::FrequencyReport;
use crate::wave::{Arithmetic, Clock, Filter};

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub clock: Clock,
    pub periods: usize,
    pub method: Method,
    pub restart: usize,
    pub modes: usize,
    pub batch: usize,
}

/// How far one pass can usefully lower the residual before rounding takes over.
pub(super) fn pass_reduction(precision: Precision) -> f64 {
    match precision {
        Precision::Mixed => 1e-4,
        Precision::F64 => 1e-12,
    }
}

impl Settings {
    pub fn filter(&self, arithmetic: Arithmetic) -> Filter {
        match arithmetic {
            Arithmetic::Real => Filter::waveholtz(self.clock, self.periods),
            Arithmetic::Complex => Filter::complex(self.clock, self.periods),
        }
    }

    pub fn report(&self) -> FrequencyReport {
        FrequencyReport {
            omega: self.clock.omega,
            method: format!("{:?}", self.method).to_lowercase(),
            stepping: format!("{:?}", self.clock.stepping).to_lowercase(),
            periods: self.periods,
            steps_per_period: self.clock.steps_per_period,
            inner_iterations_per_step: None,
            deflation: None,
            solves: Vec::new(),
        }
    }
}
