//! ½ Σ |cu − d|², over the observed values d. The factor c is 1, or fitted to each source and frequency.

use std::path::Path;

use wh_gpu::ndarray::{Array1, Array3, ArrayView1};
use wh_gpu::{Complex64, Error, Problem, Result};
use xxhash_rust::xxh3::Xxh3;

use crate::cli::console::Console;
use crate::output::store::Record;

pub struct Misfit {
    /// By frequency, source and receiver.
    observed: Array3<Option<Complex64>>,
    fits_source: bool,
}

impl Misfit {
    pub fn read(
        problem: &Problem,
        path: &Path,
        allow_missing: bool,
        fits_source: bool,
        console: &Console,
    ) -> Result<Self> {
        let (mut observed, name) = (problem.read_observed(path)?, path.display());
        for warning in &observed.warnings {
            console.warn(format!("{name}: {warning}"));
        }
        let own =
            Vec::from_iter((0..problem.source_count()).map(|source| problem.receivers_of(source)));
        let is_own = |source: usize, receiver| own[source].binary_search(&receiver).is_ok();
        let mut strays = 0;
        for ((_, source, receiver), value) in observed.values.indexed_iter_mut() {
            strays += usize::from(value.take_if(|_| !is_own(source, receiver)).is_some());
        }
        if strays > 0 {
            console.warn(format!(
                "{name}: {strays} rows are at other sources' receivers, and are left out"
            ));
        }
        let mut missing = observed
            .values
            .indexed_iter()
            .filter(|&((_, source, receiver), value)| value.is_none() && is_own(source, receiver));
        if let Some(((frequency, source, receiver), _)) = missing.next().filter(|_| !allow_missing)
        {
            return Err(Error::Input(format!(
                "{name}: there is no row for omega {}, source {source}, receiver {receiver} \
                 ({} of {} are missing); --allow-missing leaves them out of the misfit",
                problem.omegas()[frequency],
                1 + missing.count(),
                problem.omegas().len() * own.iter().map(Vec::len).sum::<usize>()
            )));
        }
        Ok(Self {
            observed: observed.values,
            fits_source,
        })
    }

    /// Of all that the gradient depends on.
    pub fn fingerprint(&self, problem: &Problem, keys: &[&str]) -> u64 {
        let mut hash = Xxh3::with_seed(problem.fingerprint());
        hash.update(keys.join(",").as_bytes());
        hash.update(if self.fits_source { b"fitted" } else { b"" });
        for value in &self.observed {
            let parts = value.map_or([u64::MAX; 2], |value| {
                [value.re, value.im].map(f64::to_bits)
            });
            hash.update(parts.map(u64::to_le_bytes).as_flattened());
        }
        hash.digest()
    }

    /// The factor c for a source's `values`, each with its receiver, and cu − d where there is a d.
    fn fit(
        &self,
        frequency: usize,
        source: usize,
        values: impl Iterator<Item = (usize, Complex64)>,
    ) -> (Complex64, Vec<(usize, Complex64)>) {
        let pairs = Vec::from_iter(values.filter_map(|(receiver, u)| {
            Some((receiver, u, self.observed[[frequency, source, receiver]]?))
        }));
        let square: f64 = pairs.iter().map(|it| it.1.norm_sqr()).sum();
        let factor = match self.fits_source && square > 0.0 {
            true => pairs.iter().map(|it| it.1.conj() * it.2).sum::<Complex64>() / square,
            false => Complex64::ONE,
        };
        (
            factor,
            pairs
                .into_iter()
                .map(|(receiver, u, d)| (receiver, factor * u - d))
                .collect(),
        )
    }

    /// Its derivatives by the values at all receivers. The best c changes it only at second order.
    pub fn weights(
        &self,
        frequency: usize,
        source: usize,
        values: ArrayView1<Complex64>,
    ) -> Array1<Complex64> {
        let (factor, residuals) = self.fit(frequency, source, values.iter().copied().enumerate());
        let mut weights = Array1::zeros(values.len());
        residuals
            .into_iter()
            .for_each(|(receiver, residual)| weights[receiver] = factor.conj() * residual);
        weights
    }

    /// One source's c, and its part of the misfit.
    pub fn of(&self, problem: &Problem, record: &Record, source: usize) -> (Complex64, f64) {
        let (factor, residuals) = self.fit(
            record.batch.frequency,
            source,
            record.heard(problem, source).into_iter(),
        );
        (
            factor,
            residuals.iter().map(|it| it.1.norm_sqr() / 2.0).sum(),
        )
    }
}
