//! The error that a grid is expected to leave.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::Designer;
use crate::average::passed;
use crate::grid::fitted::{Taps, standing_waves};
use crate::grid::{Design, Scheme, sbp_dispersion};
use crate::problem::{Condition, Problem};

/// An error of `factor`·ppw^−`order`, at so many points a wavelength.
struct Law {
    factor: f64,
    order: f64,
}

impl Law {
    fn at(&self, points: f64) -> f64 {
        self.factor * points.powf(-self.order)
    }
}

/// Errors at jumps, for a first grid, from `benches/jumps.py laws`. The filter's are for each
/// unit of the logarithm of the contrast in m, and in a.
const FILTERED_MASS: Law = Law {
    factor: 9.6,
    order: 4.2,
};
const FILTERED_DENSITY: Law = Law {
    factor: 25.8,
    order: 3.3,
};
/// Sharing's, at flat layers. It is reached when those logarithms add up to `FULL_CONTRAST`.
const SHARED: Law = Law {
    factor: 31.9,
    order: 2.3,
};
const FULL_CONTRAST: f64 = 7.0;
/// Echoes spread out faster in 3D.
const ECHOES_IN_3D: f64 = 0.55;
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
    /// What a gradient by samples lacks besides, if the grid is to serve one.
    pub gradient: f64,
}

impl Errors {
    pub fn total(self) -> f64 {
        let parts = [self.dispersion, self.roughness, self.layer, self.gradient];
        parts.into_iter().fold(0.0, f64::hypot)
    }
}

/// The most that a grid spoils of an echo: the filter takes some of the medium's ripple at 2k, and
/// lets through some of that ripple's image on the grid.
pub(super) fn spoilt_echo(kh: f64) -> f64 {
    (1.0 - passed(2.0 * kh)).hypot(passed(TAU - 2.0 * kh))
}

impl Designer {
    pub fn errors(&self, problem: &Problem, design: &Design, omega: f64) -> Errors {
        let is_interpolated = design.scheme.is_fitted() || problem.has_absorbing_side();
        Errors {
            dispersion: self.sensitivity(problem, omega) * self.phase_error(problem, design, omega),
            roughness: self.roughness(problem, design, omega),
            gradient: self.gradient_error(problem, design, omega),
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
        (self.jump_error(problem, design, omega)).hypot(self.wall_error(problem, design, omega))
    }

    fn jump_error(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        let terrain = &self.terrain;
        let kh = terrain.wavenumber(omega) * self.longest_spacing(problem, design);
        let (mass, density) = (terrain.mass_contrast.ln(), terrain.density_contrast.ln());
        if !self.is_filtered(problem, design) {
            let share = ((mass + density) / FULL_CONTRAST).min(1.0);
            return if terrain.is_rough() {
                share * SHARED.at(TAU / kh)
            } else {
                0.0
            };
        }
        // A jump reflects a quarter of that logarithm, through the medium's ripple at 2k.
        let lost_echo = mass.max(density) / 4.0 * (1.0 - passed(2.0 * kh)).abs();
        let of_mass = mass * FILTERED_MASS.at(TAU / kh) + lost_echo;
        let of_density = match terrain.has_density_jumps() {
            true => density * FILTERED_DENSITY.at(TAU / kh),
            false => 0.0,
        };
        let spreading = if problem.dim == 3 { ECHOES_IN_3D } else { 1.0 };
        spreading * of_mass.hypot(of_density)
    }

    /// A gradient is the echo of a change in each sample, so it has wavenumbers up to 2k.
    pub(super) fn gradient_error(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        let kh = self.terrain.wavenumber(omega) * self.longest_spacing(problem, design);
        match self.serves_gradients && design.scheme.is_fitted() {
            true => spoilt_echo(kh),
            false => 0.0,
        }
    }

    pub fn is_filtered(&self, problem: &Problem, design: &Design) -> bool {
        design.scheme.is_fitted() && !self.terrain.needs_sharing(problem) && !self.filter_has_failed
    }

    /// The field's relative error over the wavenumber's: the radians that waves travel.
    pub fn sensitivity(&self, problem: &Problem, omega: f64) -> f64 {
        let crossing = self.crossing(problem, omega);
        let of_signal = problem.signal.as_ref().map_or(0.0, |signal| {
            let lifetime = if problem.closed_axes().count() == 0 {
                0.0
            } else {
                2.0 / self.least_damping(problem, omega)
            };
            omega * lifetime.min(signal.duration() / 2.0)
        });
        of_signal.max(
            match self
                .detuning(problem, omega)
                .filter(|_| problem.states_frequencies())
            {
                None => crossing,
                Some(gap) if !problem.has_absorbing_side() => crossing.max(2.0 / gap),
                // A duct's mode near its cut-off travels slowly, and is large.
                Some(gap) => crossing / gap.sqrt().min(1.0) + 1.0 / gap,
            },
        )
    }

    /// The field's relative error over an error in γ: half the time for which waves feel it.
    pub fn exposure(&self, problem: &Problem, omega: f64) -> f64 {
        let travel =
            self.crossing(problem, omega) / self.terrain.wavenumber(omega) / self.terrain.speed[0];
        let travel = travel.min(2.0 * self.sketch.bounds.extent() / self.terrain.speed[0]);
        let lifetime = match problem.has_absorbing_side() {
            true => 0.0,
            false => self.sensitivity(problem, omega) / omega,
        };
        travel.max(lifetime) / 2.0
    }

    /// The time that a pulse takes to fade at ω, if waves leave or cross the domain in `transit`.
    pub fn ringing(&self, problem: &Problem, omega: f64, transit: f64) -> f64 {
        let foldings = -problem.grid.accuracy.min(0.1).ln();
        let fading = 2.0 * foldings / self.least_damping(problem, omega);
        // A duct's modes linger near their cut-offs.
        let lingering =
            foldings * (self.sensitivity(problem, omega) - self.crossing(problem, omega)) / omega;
        transit
            + if problem.has_absorbing_side() {
                fading.min(TAU / omega + lingering)
            } else {
                fading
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
            && problem.boundary.impedances.is_empty()
            && problem.walls.is_none();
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
}
