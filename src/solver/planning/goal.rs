//! The residual at which a solve stops.

use std::f64::consts::PI;

use crate::operator::Probe;
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;

/// The share of the accuracy that is left to the iteration.
const SHARE: f64 = 0.35;
/// What is left over in an open domain is a passing wave, which its residual shows about as well
/// in any size of domain. Its gain in 2D and in 3D, as (least, for each radian across the domain),
/// measured at the worst receiver around disks and balls.
const PASSING_GAIN: [(f64, f64); 2] = [(10.0, 0.02), (4.5, 0.008)];
/// The gain for each radian that waves travel besides: in a duct, and between closed walls.
const DUCT_GAIN: f64 = 0.17;
const CLOSED_GAIN: f64 = 0.7;
/// A receiver where the field is weaker than this, beside its mean, is not followed further.
const FAINTEST: f64 = 1e-7;
const LOOSEST: f64 = 1e-2;
/// Receivers that are looked at.
const MOST_RECEIVERS: usize = 256;

pub(crate) enum Goal<'a> {
    /// `solver.tolerance`.
    Stated(f64),
    /// What keeps the iteration's error within its share of `grid.accuracy`.
    Accurate(Accuracy<'a>),
}

pub(crate) struct Accuracy<'a> {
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
        Self::Accurate(Accuracy {
            error: SHARE * problem.grid.accuracy,
            gain: expected_gain(context, omega),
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

fn expected_gain(context: &Context, omega: f64) -> f64 {
    let (problem, designer) = (&context.problem, &context.designer);
    let travelled = designer.sensitivity(problem, omega);
    if !problem.has_absorbing_side() {
        return CLOSED_GAIN * travelled;
    }
    let across = designer.crossing(problem, omega);
    let (least, slope) = PASSING_GAIN[problem.dim - 2];
    least + slope * across + DUCT_GAIN * (travelled - across)
}

impl Accuracy<'_> {
    fn tolerance(&self, size: f64, seen_gain: f64) -> f64 {
        (self.error * size / self.gain.max(seen_gain))
            .max(self.floor)
            .min(LOOSEST)
    }

    /// The solution's norm, or what it would be if all were as faint as around the faintest receiver.
    fn weakest(&self, solution: &[Vec<f64>]) -> f64 {
        let Discretisation { grid, operator, .. } = self.discretisation;
        let whole: f64 = solution.iter().map(|part| operator.inner(part, part)).sum();
        let energy = |entry: usize| {
            operator.mass[entry] * solution.iter().map(|part| part[entry].powi(2)).sum::<f64>()
        };
        let at = |probe: &Probe| {
            let mut sums = [0.0; 2];
            operator.weights(grid, probe, |entry, weight| {
                sums = [
                    sums[0] + weight.abs() * energy(entry),
                    sums[1] + weight.abs(),
                ];
            });
            sums
        };
        let around = |probe: &Probe| {
            let neighbours = probe.neighbours(grid, self.half_wave);
            let mut sums = Vec::from_iter(neighbours.iter().chain([probe]).map(at));
            operator.team().add_up(sums.as_flattened_mut());
            let means = sums
                .iter()
                .map(|[sum, total]| sum / (total + f64::MIN_POSITIVE));
            match means.fold(0.0, f64::max) {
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
