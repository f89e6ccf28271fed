//! Walls with an impedance, an absorption or a porous layer.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::absorption::{Incidence, Tabulated};

use crate::error::Result;
use crate::problem::Formula;
use crate::problem::keys::entry::Entry;

/// Under this |ζ| a wall is a Dirichlet one, and only stiffens the steps.
const SOFTEST: f64 = 1e-3;

/// The keys of `[boundary]` that may have one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wall {
    Side {
        axis: usize,
        end: usize,
    },
    /// `boundary.all`, on an outline or the walls of a list of patches.
    Outer,
    Holes,
    /// Of an obstacle, a panel or a part of a mesh, by a number of its own.
    Shaped(usize),
}

/// What a wall's keys are read with.
pub(crate) struct Surroundings<'a> {
    pub omegas: &'a [f64],
    /// None where it varies.
    pub speed: Option<f64>,
}

/// Formulas are in `omega`.
#[derive(Clone, Debug)]
pub(crate) enum Impedance {
    /// The real and the imaginary part of ζ = Z/(ρc).
    Ratio([Formula; 2]),
    Absorption(Formula, Incidence),
    Table(Tabulated),
    /// On a rigid backing. Sound in the air would cross it in the time `crossing`.
    Porous {
        resistivity: f64,
        crossing: f64,
    },
}

impl Impedance {
    /// Checks it at each of the frequencies.
    pub fn parse(wall: &Entry, &Surroundings { omegas, speed }: &Surroundings) -> Result<Self> {
        const SPEED_IN_AIR: f64 = 343.0;
        let table = wall.table()?;
        table.allow(&[
            "impedance",
            "absorption",
            "bands",
            "incidence",
            "resistivity",
            "thickness",
        ])?;
        for own in [
            &["absorption", "resistivity"],
            &["bands", "thickness"],
            &["incidence", "thickness"],
        ] {
            table.exclusive(&[&["impedance"], &own[..]].concat())?;
        }
        if table.has("resistivity") || table.has("thickness") {
            return Ok(Self::Porous {
                resistivity: table.require("resistivity")?.positive()?,
                crossing: table.require("thickness")?.positive()? / speed.unwrap_or(SPEED_IN_AIR),
            });
        }
        if table.has("bands")
            || table
                .get("absorption")
                .is_some_and(|it| it.value.is_array())
        {
            return Tabulated::parse(&table).map(Self::Table);
        }
        let formula = |entry: &Entry| entry.formula(&["omega"]);
        let refusal = |entry: &Entry, value: String, omega: f64, rule: &str| {
            entry.error(format_args!("it is {value} at ω = {omega:.6}; {rule}"))
        };
        if let Some(entry) = table.get("absorption") {
            let absorption = formula(&entry)?;
            return match omegas
                .iter()
                .find(|&&omega| !(0.0..=1.0).contains(&absorption.eval(&[omega])))
            {
                Some(&omega) => Err(refusal(
                    &entry,
                    absorption.eval(&[omega]).to_string(),
                    omega,
                    "it must be from 0 to 1",
                )),
                None => Ok(Self::Absorption(
                    absorption,
                    Incidence::parse(&table, Incidence::Normal)?,
                )),
            };
        }
        let Some(entry) = table.get("impedance") else {
            return Err(wall.expected(
                "{ impedance = … }, { absorption = … } or { resistivity = …, thickness = … }",
            ));
        };
        let parts = match &entry.one_or_many()[..] {
            [real] => [formula(real)?, Formula::parse(&entry.key, "0", &["omega"])?],
            [real, imaginary] => [formula(real)?, formula(imaginary)?],
            _ => return Err(entry.expected("a number, a formula in omega, or [real, imaginary]")),
        };
        for &omega in omegas {
            let ratio = ratio(&parts, omega);
            let rule = if !ratio.is_finite() {
                "it must be finite, and a rigid wall is \"neumann\""
            } else if ratio.re < 0.0 {
                "with a negative real part the wall would add energy"
            } else if ratio.norm() < SOFTEST {
                "it is Z/(ρc), and so soft a wall is \"dirichlet\""
            } else {
                continue;
            };
            return Err(refusal(&entry, ratio.to_string(), omega, rule));
        }
        Ok(Self::Ratio(parts))
    }

    fn admittance(&self, omega: f64) -> Complex64 {
        match self {
            Self::Ratio(parts) => ratio(parts, omega).inv(),
            Self::Absorption(absorption, incidence) => {
                incidence.admittance(absorption.eval(&[omega])).into()
            }
            Self::Table(table) => table.admittance(omega),
            // Miki, J. Acoust. Soc. Jpn. (E) 11, 1990.
            &Self::Porous {
                resistivity,
                crossing,
            } => {
                let x = omega / TAU / resistivity;
                let phase =
                    omega * crossing * (1.0 + Complex64::new(0.109, 0.160) * x.powf(-0.618));
                let characteristic = 1.0 + Complex64::new(0.070, 0.107) * x.powf(-0.632);
                let echo = (2.0 * Complex64::I * phase).exp();
                let admittance = (1.0 - echo) / (1.0 + echo) / characteristic;
                // Far below its range the model would add energy.
                Complex64::new(admittance.re.max(0.0), admittance.im)
            }
        }
    }
}

fn ratio([real, imaginary]: &[Formula; 2], omega: f64) -> Complex64 {
    Complex64::new(real.eval(&[omega]), imaginary.eval(&[omega]))
}

/// The walls that have one. Their condition is otherwise Neumann's.
#[derive(Clone, Debug, Default)]
pub(crate) struct Impedances(pub(crate) Vec<(Wall, Impedance)>);

impl Impedances {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, wall: Wall) -> bool {
        self.0.iter().any(|it| it.0 == wall)
    }

    pub fn fits(&self) -> Vec<&str> {
        let mut fits = Vec::from_iter(self.0.iter().filter_map(|it| match &it.1 {
            Impedance::Table(table) => Some(table.summary.as_str()),
            _ => None,
        }));
        fits.sort_unstable();
        fits.dedup();
        fits
    }

    /// β = 1/ζ, which is 0 on a rigid wall.
    pub fn admittance(&self, wall: Wall, omega: f64) -> Complex64 {
        let found = self.0.iter().find(|it| it.0 == wall);
        found.map_or(Complex64::ZERO, |it| it.1.admittance(omega))
    }

    pub fn admittances(&self, omega: f64) -> impl Iterator<Item = (Wall, Complex64)> {
        self.0
            .iter()
            .map(move |(wall, impedance)| (*wall, impedance.admittance(omega)))
    }
}
