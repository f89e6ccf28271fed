//! Walls with an impedance or an absorption coefficient.

use num_complex::Complex64;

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
}

/// Formulas in `omega`.
#[derive(Clone, Debug)]
pub(crate) enum Impedance {
    /// The real and the imaginary part of ζ = Z/(ρc).
    Ratio([Formula; 2]),
    /// At normal incidence.
    Absorption(Formula),
}

impl Impedance {
    /// Checks it at each of `omegas`.
    pub fn parse(wall: &Entry, omegas: &[f64]) -> Result<Self> {
        let table = wall.table()?;
        table.allow(&["impedance", "absorption"])?;
        table.exclusive(&["impedance", "absorption"])?;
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
                None => Ok(Self::Absorption(absorption)),
            };
        }
        let Some(entry) = table.get("impedance") else {
            return Err(wall.expected("{ impedance = … } or { absorption = … }"));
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
            Self::Absorption(absorption) => {
                let reflection = (1.0 - absorption.eval(&[omega])).sqrt();
                ((1.0 - reflection) / (1.0 + reflection)).into()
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

    /// β = 1/ζ, which is 0 on a rigid wall.
    pub fn admittance(&self, wall: Wall, omega: f64) -> Complex64 {
        let found = self.admittances(omega).find(|it| it.0 == wall);
        found.map_or(Complex64::ZERO, |it| it.1)
    }

    pub fn admittances(&self, omega: f64) -> impl Iterator<Item = (Wall, Complex64)> {
        self.0
            .iter()
            .map(move |(wall, impedance)| (*wall, impedance.admittance(omega)))
    }
}
