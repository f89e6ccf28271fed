//! Arrays that are focused by time reversal.

use std::sync::Arc;

use ndarray::Array2;
use num_complex::Complex64;

use super::spectrum::Spectrum;
use crate::error::{Result, refuse};
use crate::problem::keys::table::Table;
use crate::problem::{Point, Problem};

/// An array whose phases come from a solve with a source at its focus.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Focusing {
    /// Its index among the problem's sources.
    pub source: usize,
    /// Where it aims; z is zero in 2D.
    pub focus: [f64; 3],
    /// Where its elements are.
    pub elements: Vec<[f64; 3]>,
    /// By frequency and element, what is added to `phase`, in radians. It is empty until
    /// [`Solver::focus_arrays`](crate::Solver::focus_arrays) has found them.
    pub phases: Array2<f64>,
}

/// The table's focus, if it is to be reached by time reversal.
pub(in crate::problem) fn focus(table: &Table, dim: usize) -> Result<Option<Point>> {
    let ways = [("distance", false), ("time-reversal", true)];
    if table.optional("focus_by", |entry| entry.choice(&ways))? != Some(true) {
        return Ok(None);
    }
    if table.has("focus_speed") {
        refuse!(
            "{}: time reversal needs no `focus_speed`; leave that out",
            table.key
        );
    }
    table.require("focus")?.point(dim).map(Some)
}

impl Problem {
    /// The arrays with `focus_by = "time-reversal"`.
    pub fn focusing(&self) -> &[Focusing] {
        &self.focusing
    }

    pub(crate) fn awaits_focusing(&self) -> bool {
        self.focusing.iter().any(|it| it.phases.is_empty())
    }

    /// Turns the elements of the array of this index in [`Self::focusing`].
    pub(crate) fn set_phases(&mut self, array: usize, phases: Array2<f64>) {
        let terms = &mut self.sources[self.focusing[array].source].terms;
        for (term, phases) in terms.iter_mut().zip(phases.columns()) {
            let stated = |omega| {
                term.amplitude
                    .spectrum
                    .as_ref()
                    .map_or(Complex64::ONE, |it| it.at(omega))
            };
            let turned =
                |(&omega, &phase): (&f64, &f64)| (omega, stated(omega) * Complex64::cis(phase));
            let mut rows = Vec::from_iter(self.omegas.iter().zip(phases).map(turned));
            rows.sort_by(|a, b| a.0.total_cmp(&b.0));
            term.amplitude.spectrum = Some(Arc::new(Spectrum::Table(rows)));
        }
        self.focusing[array].phases = phases;
    }
}
