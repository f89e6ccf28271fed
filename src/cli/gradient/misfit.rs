//! ½ Σ |u − d|², over the observed values d.

use std::path::Path;

use wh_gpu::ndarray::Array3;
use wh_gpu::{Complex64, Error, Problem, Result};
use xxhash_rust::xxh3::Xxh3;

use crate::cli::console::Console;
use crate::output::store::Record;

pub struct Misfit {
    /// By frequency, source and receiver.
    observed: Array3<Option<Complex64>>,
}

impl Misfit {
    pub fn read(
        problem: &Problem,
        path: &Path,
        allow_missing: bool,
        console: &Console,
    ) -> Result<Self> {
        let (observed, name) = (problem.read_observed(path)?, path.display());
        for warning in &observed.warnings {
            console.warn(format!("{name}: {warning}"));
        }
        let mut missing = observed.values.indexed_iter().filter(|it| it.1.is_none());
        if let Some(((frequency, source, receiver), _)) = missing.next().filter(|_| !allow_missing)
        {
            return Err(Error::Input(format!(
                "{name}: there is no row for omega {}, source {source}, receiver {receiver} \
                 ({} of {} are missing); --allow-missing leaves them out of the misfit",
                problem.omegas()[frequency],
                1 + missing.count(),
                observed.values.len()
            )));
        }
        Ok(Self {
            observed: observed.values,
        })
    }

    /// Of all that the gradient depends on.
    pub fn fingerprint(&self, problem: &Problem, keys: &[&str]) -> u64 {
        let mut hash = Xxh3::with_seed(problem.fingerprint());
        hash.update(keys.join(",").as_bytes());
        for value in &self.observed {
            let parts = value.map_or([u64::MAX; 2], |value| {
                [value.re, value.im].map(f64::to_bits)
            });
            hash.update(parts.map(u64::to_le_bytes).as_flattened());
        }
        hash.digest()
    }

    /// u − d at one source's receivers, and zero where nothing was observed.
    pub fn residuals(
        &self,
        frequency: usize,
        source: usize,
        values: impl Iterator<Item = Complex64>,
    ) -> impl Iterator<Item = Complex64> {
        values.enumerate().map(move |(receiver, value)| {
            self.observed[[frequency, source, receiver]].map_or(Complex64::ZERO, |it| value - it)
        })
    }

    /// A batch's part of the misfit.
    pub fn of(&self, record: &Record) -> f64 {
        let of_source = |(source, bits): (usize, &Vec<[u64; 2]>)| {
            let values = (bits.iter())
                .map(|&[re, im]| Complex64::new(f64::from_bits(re), f64::from_bits(im)));
            let residuals = self.residuals(record.batch.frequency, source, values);
            residuals.map(|it| it.norm_sqr() / 2.0).sum::<f64>()
        };
        (record.batch.sources.clone().zip(&record.receivers))
            .map(of_source)
            .sum()
    }
}
