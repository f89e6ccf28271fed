//! Values at the receivers, from a file like `receivers.csv` or from SEG-Y gathers.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use ndarray::Array3;
use num_complex::Complex64;

use super::Problem;
use super::geometry::extent::center_and_size;
use super::geometry::positions::{Finder, distance};
use super::keys::inputs::read_file;
use super::read::{MAX_DATA_BYTES, csv, gathers};
use crate::error::{Error, Result, refuse};
use crate::spectrum::at_angle;

const COLUMNS: [&str; 6] = ["source", "receiver", "real", "imag", "omega", "frequency"];
/// A frequency may be rounded by this fraction of itself, and a position by this of the domain.
const ROUNDING: f64 = 1e-5;
/// The squares of larger values could not be summed.
const LARGEST: f64 = 1e140;

/// Data that a problem's solutions are compared with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observed {
    /// By frequency, source and receiver; None where the file has no row.
    pub values: Array3<Option<Complex64>>,
    /// What was doubtful in the file.
    pub warnings: Vec<String>,
}

impl Problem {
    /// Reads a file like `receivers.csv`, whose rows may come in any order and have a `frequency` in
    /// hertz in place of `omega`. SEG-Y gathers are transformed as ∫ d(t) exp(iωt) dt.
    ///
    /// # Errors
    /// [`Error::Input`] for a file that cannot be read, or a row that does not belong to this problem.
    pub fn read_observed(&self, path: impl AsRef<Path>) -> Result<Observed> {
        let path = path.as_ref();
        let read = read_file(path, MAX_DATA_BYTES).and_then(|bytes| {
            match gathers::is_named(&path.to_string_lossy()) {
                true => self.observed_traces(&bytes),
                false => self.observed(&bytes),
            }
        });
        read.map_err(|cause| Error::Input(format!("{}: {cause}", path.display())))
    }

    fn nothing_observed(&self) -> Array3<Option<Complex64>> {
        Array3::from_elem(
            [self.omegas.len(), self.sources.len(), self.receivers.len()],
            None,
        )
    }

    fn observed_traces(&self, bytes: &[u8]) -> Result<Observed> {
        let (gathers, mut values) = (gathers::read(bytes, self.dim)?, self.nothing_observed());
        let (sources, receivers) = (
            self.source_finder(),
            Finder::new(self.receivers.iter().copied().enumerate()),
        );
        let own = Vec::from_iter((0..self.sources.len()).map(|source| self.receivers_of(source)));
        let mut strays = 0;
        for ((number, trace), samples) in
            (1..).zip(&gathers.traces).zip(gathers.values.outer_iter())
        {
            let pair = sources
                .near(trace.source, gathers.rounding)
                .into_iter()
                .find_map(|source| {
                    let mut near = receivers.near(trace.receiver, gathers.rounding).into_iter();
                    Some((
                        source,
                        near.find(|it| own[source].binary_search(it).is_ok())?,
                    ))
                });
            let Some((source, receiver)) = pair else {
                strays += 1;
                continue;
            };
            if trace.step == 0.0 || self.highest_omega() * trace.step >= PI {
                refuse!(
                    "trace {number} has samples {} s apart, which cannot hold {}",
                    trace.step,
                    self.name_frequency(self.highest_omega())
                );
            }
            if values[[0, source, receiver]].is_some() {
                refuse!(
                    "trace {number} is a second one of source {source} at receiver {receiver}; stack them first"
                );
            }
            let samples = Vec::from_iter(samples.iter().copied());
            if let Some(value) = samples.iter().find(|it| it.is_nan() || it.abs() > LARGEST) {
                refuse!("trace {number} holds {value:e}");
            }
            for (frequency, &omega) in self.omegas.iter().enumerate() {
                let sum = at_angle(&samples, (omega * trace.step).into());
                values[[frequency, source, receiver]] =
                    Some(sum * Complex64::from_polar(trace.step, omega * trace.start));
            }
        }
        if strays == gathers.traces.len() {
            refuse!(
                "no trace has a source and a receiver of the problem: the first runs from {:?} to {:?}; name this file as `source.file` and `receivers.file`",
                &gathers.traces[0].source[..self.dim],
                &gathers.traces[0].receiver[..self.dim]
            );
        }
        let mut warnings = gathers.warnings;
        warnings.extend((strays > 0).then(|| {
            format!(
                "{strays} traces have no source or no receiver in the problem, and are left out"
            )
        }));
        Ok(Observed { values, warnings })
    }

    fn observed(&self, bytes: &[u8]) -> Result<Observed> {
        let sheet = csv::read(bytes, self.dim, &COLUMNS)?;
        let column = |name: &str| match sheet.column(name) {
            Some(column) => Ok(column),
            None => {
                refuse!("no column is named `{name}`; the header must be that of receivers.csv")
            }
        };
        let (key, factor) = match (sheet.column("omega"), sheet.column("frequency")) {
            (None, Some(_)) => ("frequency", TAU),
            _ => ("omega", 1.0),
        };
        let columns: Vec<_> = [key]
            .iter()
            .chain(&COLUMNS[..4])
            .map(|name| column(name))
            .collect::<Result<_>>()?;
        let size = center_and_size(&self.domain).map_or(1.0, |it| it.1);
        let mut values = self.nothing_observed();
        for (row, (&line, &point)) in sheet.lines.iter().zip(&sheet.points).enumerate() {
            let [stated, source, receiver, real, imag] = [0, 1, 2, 3, 4].map(|n| columns[n][row]);
            let index = |name: &str, value: f64, count: usize| match value as usize {
                index if index as f64 == value && index < count => Ok(index),
                _ => refuse!(
                    "line {line}: there is no {name} {value}: the problem has {count}, numbered from 0"
                ),
            };
            let source = index("source", source, self.sources.len())?;
            let receiver = index("receiver", receiver, self.receivers.len())?;
            if distance(point, self.receivers[receiver]) > ROUNDING * size {
                refuse!(
                    "line {line}: receiver {receiver} is at {:?}, but in the problem at {:?}",
                    &point[..self.dim],
                    &self.receivers[receiver][..self.dim]
                );
            }
            if real.abs().max(imag.abs()) > LARGEST {
                refuse!("line {line}: the value is too large to compute with");
            }
            // A frequency that the problem lists twice takes two rows.
            let rank = |n: usize| {
                (
                    (self.omegas[n] / (factor * stated) - 1.0).abs(),
                    values[[n, source, receiver]].is_some(),
                )
            };
            let ranked = (0..self.omegas.len())
                .map(|n| (rank(n), n))
                .filter(|it| it.0.0 <= ROUNDING);
            match ranked.min_by(|a, b| a.partial_cmp(b).expect("they are finite")) {
                Some(((_, false), n)) => {
                    values[[n, source, receiver]] = Some(Complex64::new(real, imag))
                }
                Some(_) => refuse!(
                    "line {line}: {key} {stated}, source {source}, receiver {receiver} has a row already"
                ),
                None => refuse!(
                    "line {line}: {key} {stated} is none of the problem's {}frequencies, which start with {}",
                    if key == "omega" { "angular " } else { "" },
                    self.omegas[0] / factor
                ),
            }
        }
        Ok(Observed {
            values,
            warnings: sheet.warnings,
        })
    }
}
