//! The change of speed with frequency that makes a loss causal.

use std::f64::consts::PI;

use super::loss::{Law, Loss};
use crate::error::Result;
use crate::problem::keys::entry::Entry;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dispersion {
    /// The ω at which the stated speed is the phase speed.
    reference: f64,
    law: Law,
}

impl Dispersion {
    /// From `medium.reference_frequency`. None where the loss needs none.
    pub fn parse(
        entry: &Entry,
        losses: &[Loss],
        is_lossy: impl Fn(&Loss) -> bool,
    ) -> Result<Option<Self>> {
        let reference = 2.0 * PI * entry.positive()?;
        let mut laws = losses
            .iter()
            .filter(|loss| is_lossy(loss))
            .map(|loss| loss.law);
        let first = laws.next().unwrap_or(Law::Damping);
        if laws.any(|law| !law.scales_as(first)) {
            return Err(entry.error("the medium and its materials must then state their loss by one key, with one attenuation_power"));
        }
        match first {
            Law::Damping => {
                entry.inputs.warn(format!(
                    "{} is ignored: it is for `quality` and `attenuation`",
                    entry.key
                ));
                Ok(None)
            }
            Law::Attenuation { power: 3.0.., .. } => {
                Err(entry.error("no causal loss has an attenuation_power of 3 or more"))
            }
            law => Ok(Some(Self { reference, law })),
        }
    }

    /// The factor on 1/speed in the real part of k/ω. `loss` is γ/ω, or for attenuation αc/ω.
    pub fn slowing(self, omega: f64, loss: f64) -> f64 {
        let ratio = omega / self.reference;
        match self.law {
            // Kjartansson, J. Geophys. Res. 84, 1979.
            Law::Damping | Law::Quality => ratio.powf(-loss.atan() / PI),
            Law::Attenuation { power, .. } if (power - 1.0).abs() < 1e-6 => {
                1.0 - 2.0 / PI * loss * ratio.ln()
            }
            Law::Attenuation { power, .. } => {
                1.0 + loss * (PI * power / 2.0).tan() * (1.0 - ratio.powf(1.0 - power))
            }
        }
    }
}
