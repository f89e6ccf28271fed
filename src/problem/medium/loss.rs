//! The three ways to state loss: damping, quality and attenuation.

use std::f64::consts::{LN_10, TAU};

use super::scalar::Allowed;
use crate::error::{Result, refuse};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::{Formula, Scalar};

pub(crate) const KEYS: [&str; 5] = [
    "damping",
    "quality",
    "attenuation",
    "attenuation_unit",
    "attenuation_power",
];

const NEPERS_A_DECIBEL: f64 = LN_10 / 20.0;
/// In Np/m, and whether it is at 1 MHz.
const UNITS: [(&str, (f64, bool)); 4] = [
    ("Np/m", (1.0, false)),
    ("dB/m", (NEPERS_A_DECIBEL, false)),
    ("dB/cm", (100.0 * NEPERS_A_DECIBEL, false)),
    ("dB/cm/MHz", (100.0 * NEPERS_A_DECIBEL, true)),
];

/// The loss of the medium or of one material, as it was written.
#[derive(Clone, Debug)]
pub(crate) struct Loss {
    /// A formula has `omega` after its coordinates.
    pub stated: Scalar,
    pub law: Law,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Law {
    Damping,
    Quality,
    /// α is the stated value · `nepers` · (f/MHz)^`power`.
    Attenuation {
        nepers: f64,
        power: f64,
    },
}

impl Law {
    pub fn key(self) -> &'static str {
        match self {
            Self::Damping => "damping",
            Self::Quality => "quality",
            Self::Attenuation { .. } => "attenuation",
        }
    }

    /// Whether both change with the frequency alike.
    pub fn scales_as(self, other: Self) -> bool {
        match (self, other) {
            (Self::Attenuation { power, .. }, Self::Attenuation { power: other, .. }) => {
                power == other
            }
            _ => self == other,
        }
    }

    /// γ, or for attenuation α in Np/m.
    pub fn apply(self, stated: f64, omega: f64) -> f64 {
        match self {
            Self::Damping => stated,
            Self::Quality => omega / stated,
            Self::Attenuation { nepers, power } => {
                stated * nepers * (omega / (TAU * 1e6)).powf(power)
            }
        }
    }
}

impl Loss {
    pub(crate) const NONE: Self = Self {
        stated: Scalar::Constant(0.0),
        law: Law::Damping,
    };

    /// None if `table` states none. The unit and the power may stand in `medium`.
    pub(crate) fn parse(
        table: &Table,
        medium: &Table,
        dim: usize,
        omegas: &[f64],
    ) -> Result<Option<Self>> {
        table.exclusive(&KEYS[..3])?;
        let Some(&key) = KEYS[..3].iter().find(|key| table.has(key)) else {
            return Ok(None);
        };
        let (law, allowed) = match key {
            "damping" => (Law::Damping, Allowed::NotNegative),
            "quality" => (Law::Quality, Allowed::Positive),
            _ => (attenuation(table, medium)?, Allowed::NotNegative),
        };
        let entry = table.require(key)?;
        let stated = Scalar::parse_with(&entry, dim, &["omega"], allowed)?;
        if let Scalar::Formula(formula) = &stated {
            for &omega in omegas {
                let value = formula.with_variable(dim, omega).constant();
                if let Some(value) = value.filter(|&value| !allowed.holds(value)) {
                    let wanted = allowed.wording();
                    return Err(entry.error(format_args!(
                        "it is {value} at omega = {omega}, not {wanted}"
                    )));
                }
            }
        }
        Ok(Some(Self { stated, law }))
    }

    pub(crate) fn changes_with_frequency(&self, dim: usize) -> bool {
        match (&self.stated, self.law) {
            (stated, _) if stated.is_zero() => false,
            (Scalar::Formula(formula), Law::Damping) => formula.uses(dim),
            (_, law) => law != Law::Damping,
        }
    }

    /// What [`Law::apply`] gives, as a function of position.
    pub(crate) fn at(&self, omega: f64, dim: usize) -> Scalar {
        let (law, factor) = (self.law, self.law.apply(1.0, omega));
        let formula: Formula = match (&self.stated, law) {
            (Scalar::Constant(value), _) => return Scalar::Constant(law.apply(*value, omega)),
            (Scalar::Formula(formula), _) => formula.with_variable(dim, omega),
            (Scalar::Samples(samples), Law::Quality) => {
                return Scalar::Samples(samples.map(|quality| omega / quality));
            }
            (Scalar::Samples(samples), Law::Attenuation { .. }) => {
                return Scalar::Samples(samples.map(|stated| factor * stated));
            }
            (stated, _) => return stated.clone(),
        };
        let formula = match law {
            Law::Damping => formula,
            Law::Quality => formula.reciprocal().times(factor),
            Law::Attenuation { .. } => formula.times(factor),
        };
        formula
            .constant()
            .map_or(Scalar::Formula(formula), Scalar::Constant)
    }
}

fn attenuation(table: &Table, medium: &Table) -> Result<Law> {
    let inherited = |key: &str| table.get(key).or(medium.get(key));
    let Some(unit) = inherited("attenuation_unit") else {
        refuse!(
            "`{}.attenuation_unit` is missing; it is \"Np/m\", \"dB/m\", \"dB/cm\" or \"dB/cm/MHz\"",
            table.key
        );
    };
    let (nepers, is_power_law) = unit.choice(&UNITS)?;
    let power = match table.get("attenuation_power") {
        Some(power) if !is_power_law => {
            return Err(power.error("only attenuation_unit = \"dB/cm/MHz\" has a power"));
        }
        _ if !is_power_law => 0.0,
        _ => inherited("attenuation_power").map_or(Ok(1.0), |entry| exponent(&entry))?,
    };
    Ok(Law::Attenuation { nepers, power })
}

fn exponent(entry: &Entry) -> Result<f64> {
    match entry.number()? {
        power @ 0.0..=4.0 => Ok(power),
        _ => Err(entry.expected("a power from 0 to 4")),
    }
}
