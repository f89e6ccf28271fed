//! What impedance walls mean for a grid.

use num_complex::Complex64;

use super::Designer;
use crate::grid::{Design, Sketch};
use crate::problem::{Domain, Problem, SourceShape, Wall};

/// A fitted wall is exact at one angle. Over the others it errs by this, times its admittance and
/// the cube of the radians a cell. From `benches/jumps.py walls`.
const OFF_ANGLE: f64 = 0.01;
/// A surface wave counts if a source drives it by this share of the accuracy.
const NOTICED: f64 = 0.1;
/// The first grid follows surface waves up to this many times shorter than the others.
const SHORTEST_SURFACE_WAVE: f64 = 8.0;

/// The largest wavenumber of a wave that runs along a springy side, over the medium's at the highest
/// frequency; at least 1. The wave has k√(1 − β²), and falls off from the wall at the rate k·|Im β|.
pub(super) fn surface_waves(problem: &Problem, sketch: &Sketch, slowest: f64) -> f64 {
    let nearest_source = |wall: Wall| {
        let (Wall::Side { axis, end }, Domain::Box { .. }) = (wall, &problem.domain) else {
            return f64::INFINITY;
        };
        let side = [sketch.bounds.min, sketch.bounds.max][end][axis];
        let terms = problem.sources.iter().flat_map(|source| &source.terms);
        let gaps = terms.map(|term| match &term.shape {
            SourceShape::Point { at } | SourceShape::Gaussian { at, .. } => (at[axis] - side).abs(),
            SourceShape::Transducer(face) => {
                ((face.at[axis] - side).abs() - face.width() / 2.0).max(0.0)
            }
            SourceShape::Field(_) | SourceShape::Plane { .. } => 0.0,
        });
        gaps.fold(f64::INFINITY, f64::min)
    };
    let (impedances, highest) = (&problem.boundary.impedances, problem.highest_omega());
    let mut most: f64 = 1.0;
    for (wall, _) in impedances.admittances(highest) {
        let gap = nearest_source(wall);
        for &omega in &problem.omegas {
            let admittance = impedances.admittance(wall, omega);
            let along = (1.0 - admittance * admittance).sqrt();
            let drive = (admittance.im * omega / slowest * gap).exp();
            if admittance.im < 0.0 && along.im < along.re && drive > NOTICED * problem.grid.accuracy
            {
                most = most.max(along.norm() * omega / highest);
            }
        }
    }
    most.min(SHORTEST_SURFACE_WAVE)
}

impl Designer {
    pub(super) fn wall_error(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        let admittances = problem.boundary.impedances.admittances(omega);
        // A soft wall holds the field near zero whatever its strength.
        let felt = admittances
            .map(|(_, admittance)| admittance.norm().min(1.0))
            .fold(0.0, f64::max);
        let kh = self.shortest_wave(omega) * self.longest_spacing(problem, design);
        if design.scheme.is_fitted() {
            OFF_ANGLE * felt * kh.powi(3)
        } else {
            0.0
        }
    }

    /// The γ that all modes have at least: the medium's, and that of waves that graze the walls.
    pub fn least_damping(&self, problem: &Problem, omega: f64) -> f64 {
        let of_wall = |(wall, admittance): (Wall, Complex64)| {
            let length = match wall {
                Wall::Side { axis, .. } => self.sketch.lengths[axis],
                Wall::Outer => self.sketch.bounds.extent() / 4.0,
                Wall::Holes => f64::INFINITY,
            };
            // Waves slide past a soft wall, and lose little to it.
            let across = admittance.norm() * self.terrain.wavenumber(omega) * length;
            self.terrain.speed[0] * admittance.re / length / (1.0 + (across / 4.0).powi(3))
        };
        let admittances = problem.boundary.impedances.admittances(omega);
        self.terrain.damping[0] + admittances.map(of_wall).sum::<f64>()
    }
}
