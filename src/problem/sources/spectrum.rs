//! A source's strength: a number, or one that changes with the frequency.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;

use crate::error::{Result, refuse};
use crate::number::short;
use crate::problem::Formula;
use crate::problem::keys::entry::Entry;

#[derive(Debug)]
pub(crate) enum Spectrum {
    /// The real and the imaginary part, in `omega`.
    Formulas([Formula; 2]),
    /// By rising ω. It is linear between, and level beyond.
    Table(Vec<(f64, Complex64)>),
}

/// A number, times a spectrum if there is one.
#[derive(Clone)]
pub(super) struct Strength {
    pub number: Complex64,
    pub spectrum: Option<Arc<Spectrum>>,
}

impl From<Complex64> for Strength {
    fn from(number: Complex64) -> Self {
        Self {
            number,
            spectrum: None,
        }
    }
}

impl Spectrum {
    /// A signal asks past the stated frequencies, where a formula that fails counts as zero.
    pub fn at(&self, omega: f64) -> Complex64 {
        Some(self.raw(omega))
            .filter(|it| it.is_finite())
            .unwrap_or_default()
    }

    fn raw(&self, omega: f64) -> Complex64 {
        match self {
            Self::Formulas([real, imag]) => {
                Complex64::new(real.eval(&[omega]), imag.eval(&[omega]))
            }
            Self::Table(rows) => crate::terms::piecewise_linear(rows, omega),
        }
    }

    pub fn is_complex(&self) -> bool {
        match self {
            Self::Formulas([_, imag]) => imag.constant() != Some(0.0),
            Self::Table(rows) => rows.iter().any(|row| row.1.im != 0.0),
        }
    }

    fn table(entry: &Entry, omegas: &[f64]) -> Result<Self> {
        const ROUNDING: f64 = 1e-9;
        let table = entry.table()?;
        table.allow(&["frequency", "omega", "values"])?;
        table.exclusive(&["frequency", "omega"])?;
        let (places, factor) = match table.get("omega") {
            Some(places) => (places, 1.0),
            None => (table.require("frequency")?, TAU),
        };
        let (items, values) = (places.items()?, table.require("values")?.items()?);
        if items.is_empty() || items.len() != values.len() {
            refuse!(
                "{}: it has {} frequencies and {} values; give a value for each",
                table.key,
                items.len(),
                values.len()
            );
        }
        let row = |(place, value): (&Entry, &Entry)| {
            let [real, imag] = parts(value, Entry::number, 0.0)?;
            Ok((factor * place.number()?, Complex64::new(real, imag)))
        };
        let rows: Vec<_> = items.iter().zip(&values).map(row).collect::<Result<_>>()?;
        if !rows.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(places.expected("frequencies that rise"));
        }
        let [first, last] = [rows[0].0, rows[rows.len() - 1].0];
        if omegas
            .iter()
            .any(|omega| !(first * (1.0 - ROUNDING)..=last * (1.0 + ROUNDING)).contains(omega))
        {
            let [first, last] = [first, last].map(|end| short(end / factor));
            entry.inputs.warn(format!(
                "{} runs only from {first} to {last}, so its end values hold beyond",
                places.key
            ));
        }
        Ok(Self::Table(rows))
    }
}

/// A value, or `[real, imaginary]`.
fn parts<'a, T>(
    entry: &Entry<'a>,
    read: impl Fn(&Entry<'a>) -> Result<T>,
    zero: T,
) -> Result<[T; 2]> {
    match entry.items().as_deref() {
        Ok([real, imag]) => Ok([read(real)?, read(imag)?]),
        Ok(_) => {
            Err(entry.expected("a number or [real, imaginary] (`weight` takes one value a point)"))
        }
        Err(_) => Ok([read(entry)?, zero]),
    }
}

impl Strength {
    /// It must be finite at each of the problem's `omegas`.
    pub fn parse(entry: &Entry, omegas: &[f64]) -> Result<Self> {
        let spectrum = match entry.value.is_table() {
            true => Spectrum::table(entry, omegas)?,
            false => {
                let zero = Formula::parse(&entry.key, "0", &[])?;
                let formulas = parts(entry, |it| it.formula(&["omega"]), zero)?;
                if let [Some(real), Some(imag)] = formulas.each_ref().map(Formula::constant) {
                    return Ok(Complex64::new(real, imag).into());
                }
                Spectrum::Formulas(formulas)
            }
        };
        if let Some(&omega) = omegas
            .iter()
            .find(|&&omega| !spectrum.raw(omega).is_finite())
        {
            return Err(entry.error(format_args!("it is not finite at ω = {}", short(omega))));
        }
        Ok(Self {
            number: Complex64::ONE,
            spectrum: Some(Arc::new(spectrum)),
        })
    }
}
