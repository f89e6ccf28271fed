//! What impedance walls mean for a grid.

use super::Designer;
use crate::grid::Design;
use crate::problem::{Problem, Wall};

/// A fitted wall is exact at one angle. Over the others it errs by this, times its admittance and
/// the cube of the radians a cell.
const OFF_ANGLE: f64 = 0.006;

impl Designer {
    pub(super) fn wall_error(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        let admittances = problem.boundary.impedances.admittances(omega);
        // A soft wall holds the field near zero whatever its strength.
        let felt = admittances
            .map(|(_, admittance)| admittance.norm().min(1.0))
            .fold(0.0, f64::max);
        let turn = self.terrain.wavenumber(omega) * self.longest_spacing(problem, design);
        if design.scheme.is_fitted() {
            OFF_ANGLE * felt * turn.powi(3)
        } else {
            0.0
        }
    }

    /// The γ that all modes have at least: the medium's, and that of waves that graze the walls.
    pub(super) fn least_damping(&self, problem: &Problem, omega: f64) -> f64 {
        let of_wall = |(wall, admittance): (Wall, num_complex::Complex64)| {
            let length = match wall {
                Wall::Side { axis, .. } => self.sketch.lengths[axis],
                Wall::Outer => self.sketch.bounds.extent() / 4.0,
                Wall::Holes => f64::INFINITY,
            };
            // Waves slide past a soft wall, and lose little to it.
            let across = admittance.norm() * self.terrain.wavenumber(omega) * length;
            self.terrain.speed[0] * admittance.re / length / (1.0 + (across / 4.0).powi(3))
        };
        self.terrain.damping[0]
            + problem
                .boundary
                .impedances
                .admittances(omega)
                .map(of_wall)
                .sum::<f64>()
    }
}
