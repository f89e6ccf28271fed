//! The error that a grid is expected to leave.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::Designer;
use crate::grid::fitted::{Taps, standing_waves};
use crate::grid::{Design, Scheme, sbp_dispersion};
use crate::problem::{Condition, Problem};

/// Errors at jumps, as (factor, order) in points per wavelength: those of the worst receiver around
/// a typical disk, ring or stack of layers. The filter's are for each unit of the logarithm of the
/// contrast in m, and in a.
const FILTERED_MASS: (f64, f64) = (1.7, 3.2);
const FILTERED_DENSITY: (f64, f64) = (5.6, 2.6);
/// An echo needs twice the wave's wavenumber, which the filter cuts off on a very coarse grid.
const LOST_ECHO: (f64, f64) = (7000.0, 9.0);
/// An echo this much weaker than at a full jump is in proportion to the logarithm of the contrast.
const WEAK_ECHO: f64 = 0.4;
/// Echoes spread out faster in 3D.
const ECHOES_IN_3D: f64 = 0.55;
/// Sharing's is reached when those logarithms add up to `FULL_CONTRAST`.
const SHARED: (f64, f64) = (8.0, 2.0);
const FULL_CONTRAST: f64 = 7.0;
/// The jumps may lie where waves are longer, and then their error rises no faster than this power.
const STEEPEST_ORDER: f64 = 5.0;
/// Where the modes are unknown, the nearest is taken to be this fraction of their mean spacing away.
const TYPICAL_GAP: f64 = 0.5;

/// Relative errors against the continuum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Errors {
    /// From the stencil's error in the wavenumber.
    pub dispersion: f64,
    /// From jumps in the medium, and impedance walls.
    pub roughness: f64,
    /// From absorbing sides, and the weights of sources and receivers.
    pub layer: f64,
}

impl Errors {
    pub fn total(self) -> f64 {
        self.dispersion.hypot(self.roughness).hypot(self.layer)
    }
}

impl Designer {
    pub fn errors(&self, problem: &Problem, design: &Design, omega: f64) -> Errors {
        let is_interpolated = design.scheme.is_fitted() || problem.has_absorbing_side();
        Errors {
            dispersion: self.sensitivity(problem, omega) * self.phase_error(problem, design, omega),
            roughness: self
                .roughness(problem, design, omega)
                .hypot(self.wall_error(problem, design, omega)),
            layer: if is_interpolated {
                design.layer_error
            } else {
                0.0
            },
        }
    }

    /// The radians a cell of the shortest wave.
    pub(super) fn turn(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        self.wavenumber(problem, omega) * self.longest_spacing(problem, design)
    }

    /// The relative error in the wavenumber.
    pub(super) fn phase_error(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        let turn = self.turn(problem, design, omega);
        match design.scheme {
            Scheme::Sbp { order } => sbp_dispersion(order) / 2.0 * turn.powi(order as i32),
            Scheme::Fitted { radius, wavenumber } => {
                let taps = Taps::fitted(radius, wavenumber * self.longest_spacing(problem, design));
                // An error in amplitude counts as the one in wavenumber that does the same harm.
                taps.error(turn)
                    .hypot(taps.slope_error(turn) / self.crossing(problem, omega))
            }
        }
    }

    pub(super) fn roughness(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        let spacing = self.longest_spacing(problem, design);
        self.roughness_at(
            problem,
            design,
            TAU / (self.terrain.wavenumber(omega) * spacing),
        )
    }

    /// For the design's way of averaging, at so many `points` a wavelength.
    fn roughness_at(&self, problem: &Problem, design: &Design, points: f64) -> f64 {
        let terrain = &self.terrain;
        let at_points = |(factor, order): (f64, f64)| factor * points.powf(-order);
        let (mass, density) = (terrain.mass_contrast.ln(), terrain.density_contrast.ln());
        if !terrain.is_rough() {
            // Only the filter changes a smooth medium.
            return f64::from(self.is_filtered(problem, design)) * mass * at_points(FILTERED_MASS);
        }
        if !self.is_filtered(problem, design) {
            return ((mass + density) / FULL_CONTRAST).min(1.0) * at_points(SHARED);
        }
        let spreading = [1.0, ECHOES_IN_3D][problem.dim - 2];
        let of_mass = mass * at_points(FILTERED_MASS)
            + (mass.max(density) / WEAK_ECHO).min(1.0) * at_points(LOST_ECHO);
        let of_density =
            f64::from(terrain.has_density_jumps()) * density * at_points(FILTERED_DENSITY);
        spreading * of_mass.hypot(of_density)
    }

    pub(super) fn is_filtered(&self, problem: &Problem, design: &Design) -> bool {
        design.scheme.is_fitted() && !self.terrain.needs_sharing(problem)
    }

    /// The power of the spacing by which the error at jumps changes, when the cells become `factor`
    /// times as long. None in a smooth medium.
    pub(super) fn roughness_order(
        &self,
        problem: &Problem,
        design: &Design,
        factor: f64,
    ) -> Option<f64> {
        let wavenumber = self.terrain.wavenumber(problem.highest_omega());
        let points = TAU / (wavenumber * self.longest_spacing(problem, design));
        let [here, there] =
            [points, points / factor].map(|points| self.roughness_at(problem, design, points));
        self.terrain
            .is_rough()
            .then(|| (there / here).log(factor).min(STEEPEST_ORDER))
    }

    /// The field's relative error over the wavenumber's: the radians that waves travel.
    pub fn sensitivity(&self, problem: &Problem, omega: f64) -> f64 {
        let crossing = self.crossing(problem, omega);
        match self.detuning(problem, omega) {
            None => crossing,
            Some(gap) if !problem.has_absorbing_side() => crossing.max(2.0 / gap),
            // A duct's mode near its cut-off travels slowly, and is large.
            Some(gap) => crossing / gap.sqrt().min(1.0) + 1.0 / gap,
        }
    }

    /// The radians across the domain, and back from a wall that faces an open side.
    pub fn crossing(&self, problem: &Problem, omega: f64) -> f64 {
        let length = |axis: usize| {
            let open = problem.boundary.sides[axis]
                .iter()
                .filter(|&&it| it == Condition::Absorbing);
            self.sketch.lengths[axis] * if open.count() == 1 { 1.5 } else { 1.0 }
        };
        let diagonal = (0..problem.dim).map(length).fold(0.0, f64::hypot);
        (self.terrain.wavenumber(omega) * diagonal).max(TAU)
    }

    /// |1 − λ²/(ω² + iωγ)| for the nearest mode or cut-off λ. None where none is to be expected.
    fn detuning(&self, problem: &Problem, omega: f64) -> Option<f64> {
        self.exact_detuning(problem, omega).or_else(|| {
            let damping = self.least_damping(problem, omega) / omega;
            (!problem.has_absorbing_side())
                .then(|| damping.hypot(TYPICAL_GAP * self.mean_detuning(problem, omega)))
        })
    }

    /// Only a uniform box has known modes.
    fn exact_detuning(&self, problem: &Problem, omega: f64) -> Option<f64> {
        let square =
            Complex64::new(omega, self.terrain.damping[0]) * omega / self.terrain.speed[0].powi(2);
        let is_known = problem.medium.is_uniform()
            && !problem.is_overset()
            && problem.boundary.impedances.is_empty();
        let standing = is_known
            .then(|| standing_waves(problem, square.re.sqrt()))
            .flatten()?;
        standing
            .into_iter()
            .map(|standing| (1.0 - standing / square).norm().max(f64::EPSILON))
            .reduce(f64::min)
    }

    /// The same between neighbouring modes, by Weyl's estimate.
    fn mean_detuning(&self, problem: &Problem, omega: f64) -> f64 {
        let (dim, [slowest, fastest]) = (problem.dim, self.terrain.speed);
        let wavelength = TAU * (slowest * fastest).sqrt() / omega;
        let cubes = self.sketch.volume / wavelength.powi(dim as i32);
        let modes = [PI, 4.0 * PI / 3.0][dim - 2] * cubes;
        2.0 / (dim as f64 * modes).max(1.0)
    }

    /// Whether a resonance may be nearer to ω than the grid allows for.
    pub(super) fn may_resonate(&self, problem: &Problem, omega: f64) -> bool {
        /// Of the mean spacing.
        const NEAR: f64 = 0.01;
        let spacing = self.mean_detuning(problem, omega);
        !problem.has_absorbing_side()
            && match self.exact_detuning(problem, omega) {
                Some(gap) => gap < NEAR * spacing,
                None => self.least_damping(problem, omega) / omega < TYPICAL_GAP * spacing,
            }
    }
}
