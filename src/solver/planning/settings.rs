//! How one frequency is solved, with every `"auto"` decided.

use crate::operator::Operator;
use crate::problem::{Method, Precision};
use crate::report::{DeviceKind, FrequencyReport};
use crate::wave::{Arithmetic, Clock, Filter};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub clock: Clock,
    pub periods: usize,
    /// With a matched layer, the last periods that the filter covers.
    pub window: Option<usize>,
    /// Those of its periods that wait for echoes, and that a plain pass may leave out.
    pub spare_periods: usize,
    pub method: Method,
    pub restart: usize,
    pub modes: usize,
    pub batch: usize,
}

/// How far one pass can usefully lower the residual before rounding takes over.
pub(crate) fn pass_reduction(precision: Precision) -> f64 {
    match precision {
        Precision::Mixed => 1e-4,
        Precision::F64 => 1e-12,
    }
}

impl Settings {
    pub fn filter(&self, arithmetic: Arithmetic) -> Filter {
        match (arithmetic, self.window) {
            (Arithmetic::Real, _) => Filter::waveholtz(self.clock, self.periods),
            (Arithmetic::Complex, None) => Filter::complex(self.clock, self.periods),
            (Arithmetic::Complex, Some(window)) => {
                Filter::settled(self.clock, self.periods, window)
            }
        }
    }

    /// Whether each pass is one wave-solve. With a matched layer that is the fixed-point iteration,
    /// with its residual in f64.
    pub fn is_plain(&self) -> bool {
        self.window.is_some() && self.method == Method::Fpi
    }

    pub fn report(&self) -> FrequencyReport {
        FrequencyReport {
            omega: self.clock.omega,
            method: format!("{:?}", self.method).to_lowercase(),
            stepping: format!("{:?}", self.clock.stepping).to_lowercase(),
            periods: self.periods,
            steps_per_period: self.clock.steps_per_period,
            ..FrequencyReport::default()
        }
    }
}

/// A device that has its own processors, and that half a batch of these vectors still fills.
/// Ranks that share a grid must take their turns in one order.
pub(crate) fn overlap_pays(kind: DeviceKind, operator: &Operator) -> bool {
    const FILLING: usize = 1 << 20;
    let is_staged = cfg!(feature = "faults") && std::env::var_os("WH_GPU_OVERLAP").is_some();
    operator.halo.is_none()
        && (is_staged || operator.mass.len() >= FILLING && kind == DeviceKind::Gpu)
}
