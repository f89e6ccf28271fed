//! Values at the receivers, in the form of `receivers.csv`.

use std::path::Path;

use ndarray::Array3;
use num_complex::Complex64;

use super::Problem;
use super::geometry::extent::center_and_size;
use super::geometry::positions::distance;
use super::keys::inputs::read_file;
use super::read::{MAX_DATA_BYTES, csv};
use crate::error::{Error, Result, refuse};

const COLUMNS: [&str; 5] = ["omega", "source", "receiver", "real", "imag"];
/// A frequency may be rounded by this fraction of itself, and a position by this of the domain.
const ROUNDING: f64 = 1e-5;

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
    /// Reads a file like `receivers.csv`, whose rows may come in any order. A row that does not
    /// belong to this problem is refused.
    pub fn read_observed(&self, path: impl AsRef<Path>) -> Result<Observed> {
        let path = path.as_ref();
        let read = read_file(path, MAX_DATA_BYTES).and_then(|bytes| self.observed(&bytes));
        read.map_err(|cause| Error::Input(format!("{}: {cause}", path.display())))
    }

    fn observed(&self, bytes: &[u8]) -> Result<Observed> {
        let sheet = csv::read(bytes, self.dim, &COLUMNS)?;
        let mut columns = Vec::new();
        for name in COLUMNS {
            let Some(column) = sheet.column(name) else {
                refuse!("no column is named `{name}`; the header must be that of receivers.csv");
            };
            columns.push(column);
        }
        let size = center_and_size(&self.domain).map_or(1.0, |it| it.1);
        let shape = [self.omegas.len(), self.sources.len(), self.receivers.len()];
        let mut values = Array3::from_elem(shape, None);
        for (row, (&line, &point)) in sheet.lines.iter().zip(&sheet.points).enumerate() {
            let [omega, source, receiver, real, imag] = [0, 1, 2, 3, 4].map(|n| columns[n][row]);
            let index = |name: &str, value: f64, count: usize| match value as usize {
                index if index as f64 == value && index < count => Ok(index),
                _ => refuse!(
                    "line {line}: there is no {name} {value}: the problem has {count}, numbered from 0"
                ),
            };
            let source = index("source", source, shape[1])?;
            let receiver = index("receiver", receiver, shape[2])?;
            if distance(point, self.receivers[receiver]) > ROUNDING * size {
                refuse!(
                    "line {line}: receiver {receiver} is at {:?}, but in the problem at {:?}",
                    &point[..self.dim],
                    &self.receivers[receiver][..self.dim]
                );
            }
            // A frequency that the problem lists twice takes two rows.
            let rank = |n: usize| {
                (
                    (self.omegas[n] / omega - 1.0).abs(),
                    values[[n, source, receiver]].is_some(),
                )
            };
            let ranked = (0..shape[0])
                .map(|n| (rank(n), n))
                .filter(|it| it.0.0 <= ROUNDING);
            match ranked.min_by(|a, b| a.partial_cmp(b).expect("they are finite")) {
                Some(((_, false), n)) => {
                    values[[n, source, receiver]] = Some(Complex64::new(real, imag))
                }
                Some(_) => refuse!(
                    "line {line}: omega {omega}, source {source}, receiver {receiver} has a row already"
                ),
                None => refuse!(
                    "line {line}: omega {omega} is none of the problem's angular frequencies, which start with {}",
                    self.omegas[0]
                ),
            }
        }
        Ok(Observed {
            values,
            warnings: sheet.warnings,
        })
    }
}
