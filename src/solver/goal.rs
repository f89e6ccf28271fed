//! The residual at which a solve stops.

use std::f64::consts::PI;

use super::context::Context;
use super::discretisation::Discretisation;
use crate::operator::Probe;

/// The share of the accuracy that is left to the iteration.
const SHARE: f64 = 0.25;
/// An open domain's gain over its sensitivity: a wave that is left over soon leaves.
const OPEN_GAIN: f64 = 0.12;
/// A receiver where the field is weaker than this, beside its mean, is not followed further.
const FAINTEST: f64 = 1e-7;
const LOOSEST: f64 = 1e-2;
/// Receivers that are looked at.
const MOST_RECEIVERS: usize = 256;

pub(super) enum Goal<'a> {
    /// `solver.tolerance`.
    Stated(f64),
    /// What keeps the iteration's error within its share of `grid.accuracy`.
    Accurate(Accuracy<'a>),
}

pub(super) struct Accuracy<'a> {
    error: f64,
    /// The expected ratio of an error to its residual.
    gain: f64,
    /// What rounding allows.
    floor: f64,
    /// Half of the shortest wavelength.
    half_wave: f64,
    discretisation: &'a Discretisation,
    probes: &'a [Probe],
}

impl<'a> Goal<'a> {
    pub fn new(
        context: &Context,
        discretisation: &'a Discretisation,
        probes: &'a [Probe],
        omega: f64,
    ) -> Self {
        let problem = &context.problem;
        if let Some(tolerance) = problem.solver.tolerance {
            return Self::Stated(tolerance);
        }
        let factor = if problem.has_absorbing_side() {
            OPEN_GAIN
        } else {
            0.5
        };
        Self::Accurate(Accuracy {
            error: SHARE * problem.grid.accuracy,
            gain: (factor * context.designer.sensitivity(problem, omega)).max(1.0),
            floor: 10.0 * discretisation.rounding_floor(omega),
            half_wave: PI / context.designer.terrain.wavenumber(omega),
            discretisation,
            probes,
        })
    }

    /// The tolerance before anything is known of the solution.
    pub fn first_tolerance(&self) -> f64 {
        match self {
            Self::Stated(tolerance) => *tolerance,
            Self::Accurate(it) => it.tolerance(0.25 * it.gain.sqrt(), 0.0),
        }
    }

    /// The tolerance for a `solution`, given the norm of its forcing, and the largest ratio of a
    /// correction to its residual that was seen on the way. Norms are sums weighted by the mass.
    pub fn tolerance(&self, solution: &[Vec<f64>], forcing_norm: f64, seen_gain: f64) -> f64 {
        match self {
            Self::Stated(tolerance) => *tolerance,
            Self::Accurate(it) => it.tolerance(it.weakest(solution) / forcing_norm, seen_gain),
        }
    }
}

impl Accuracy<'_> {
    fn tolerance(&self, size: f64, seen_gain: f64) -> f64 {
        (self.error * size / self.gain.max(seen_gain))
            .min(LOOSEST)
            .max(self.floor)
    }

    /// The solution's norm, or what it would be if all were as faint as around the faintest receiver.
    fn weakest(&self, solution: &[Vec<f64>]) -> f64 {
        let Discretisation { grid, operator, .. } = self.discretisation;
        let whole: f64 = solution.iter().map(|part| operator.inner(part, part)).sum();
        let energy = |entry: usize| {
            operator.mass[entry] * solution.iter().map(|part| part[entry].powi(2)).sum::<f64>()
        };
        let at = |probe: &Probe| {
            let (mut sum, mut total) = (0.0, f64::MIN_POSITIVE);
            operator.weights(grid, probe, |entry, weight| {
                sum += weight.abs() * energy(entry);
                total += weight.abs();
            });
            sum / total
        };
        let around = |probe: &Probe| {
            let neighbours = probe.neighbours(grid, self.half_wave);
            match neighbours.iter().map(at).fold(at(probe), f64::max) {
                // On a Dirichlet wall there is nothing to get right.
                0.0 => whole,
                most => most * operator.unknowns as f64,
            }
        };
        let receivers = self
            .probes
            .iter()
            .step_by(self.probes.len() / MOST_RECEIVERS + 1);
        receivers
            .map(around)
            .fold(whole, f64::min)
            .max(FAINTEST * FAINTEST * whole)
            .sqrt()
    }
}
