//! The true residual of a pulse's fields, and what that says of the frequencies between.

use num_complex::Complex64;

use super::listen::{Pulse, tolerance};
use super::on_grid::Equation;
use super::route::CHECKED;
use crate::error::Result;
use crate::problem::Problem;
use crate::pulse::{FieldSums, Turn};
use crate::report::SolveReport;

/// A signal's record need not have faded, so it is checked under a weight that falls by this many
/// factors of e over it.
const FADED: f64 = 9.0;

/// By source and frequency, the residuals that have been found.
pub(super) struct Residuals(Vec<Vec<Option<f64>>>);

/// Of so many rising frequencies, the places of those to check.
pub(super) fn checked(problem: &Problem, count: usize) -> Vec<usize> {
    if problem.solver.tolerance.is_some() || count <= CHECKED {
        return (0..count).collect();
    }
    (0..CHECKED)
        .map(|n| n * (count - 1) / (CHECKED - 1))
        .collect()
}

impl Residuals {
    pub fn new(sources: usize, frequencies: usize) -> Self {
        Self(vec![vec![None; frequencies]; sources])
    }

    pub fn set(&mut self, source: usize, place: usize, residual: f64) {
        self.0[source][place] = Some(residual);
    }

    /// A frequency's own, or else the larger of those on either side.
    pub fn at(&self, source: usize, place: usize) -> f64 {
        let all = &self.0[source];
        let below = all[..=place].iter().rev().flatten().next();
        below
            .into_iter()
            .chain(all[place..].iter().flatten().next())
            .copied()
            .fold(0.0, f64::max)
    }

    pub fn are_met(&self, problem: &Problem, place: usize) -> bool {
        (0..self.0.len()).all(|source| self.at(source, place) <= tolerance(problem))
    }

    pub fn report(&self, problem: &Problem, source: usize, place: usize) -> SolveReport {
        let (residual, tolerance) = (self.at(source, place), tolerance(problem));
        let failure = || {
            format!(
                "the pulse left a residual of {residual:.1e}; set solver.precision = \"f64\", or raise solver.tolerance"
            )
        };
        SolveReport {
            converged: residual <= tolerance,
            residual,
            tolerance: Some(tolerance),
            wave_solves: 0,
            history: Vec::new(),
            pass_lengths: Vec::new(),
            failure: (residual > tolerance).then(failure),
            from_receivers: false,
            beam: None,
            power: None,
        }
    }
}

impl Pulse<'_> {
    /// The angle that a signal is checked at near ω, if its record has at least so many samples.
    pub fn fading_angle(&self, omega: f64, samples: usize) -> Complex64 {
        Complex64::new(
            self.rig.timing.angle(omega),
            FADED / (samples * self.rig.timing.stride) as f64,
        )
    }

    /// By source, for the field of this index at such an angle.
    pub fn fading_residuals(
        &self,
        equation: &mut Equation,
        fields: &FieldSums,
        index: usize,
        angle: Complex64,
    ) -> Result<Vec<f64>> {
        let omega = equation.tune(self.problem, Turn::Fading(angle));
        let len = equation.discretisation.operator.mass.len();
        let of_source = |(source, drive): (usize, &crate::pulse::Drive)| {
            Ok(equation.residual(
                omega,
                drive.raw_forcing(angle, len),
                &mut fields.read(source, index, Complex64::ONE)?,
                tolerance(self.problem),
            ))
        };
        self.drives.iter().enumerate().map(of_source).collect()
    }
}
