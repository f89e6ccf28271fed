//! What impedance walls and cut cells mean for a grid.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::Designer;
use super::second::SINGULAR_STRETCHES;
use crate::grid::{Design, Sketch};
use crate::problem::{Domain, Problem, SourceShape, Wall};

/// A fitted wall is exact at one angle. Over the others it errs by this, times its admittance and
/// the cube of the radians a cell. From `benches/jumps.py walls`.
const OFF_ANGLE: f64 = 0.01;
/// Cut cells err by up to about this, times the square of the radians a cell: see `benches/jumps.py bodies`.
const CUT_CELLS: f64 = 0.025;
/// The cells across a narrow gap, and at most in a wavelength for its sake.
const ACROSS_A_GAP: [f64; 2] = [3.0, 48.0];
/// A surface wave counts if a source drives it by this share of the accuracy.
const NOTICED: f64 = 0.1;
/// The first grid follows surface waves up to this many times shorter than the others.
const SHORTEST_SURFACE_WAVE: f64 = 8.0;

/// How many times weaker the field is on a soft side than before it, as far as that matters. The
/// stencil's error weighs so much more for a source or a receiver there.
pub(super) fn softness(problem: &Problem) -> f64 {
    const MOST: f64 = 10.0;
    let admittances = problem
        .boundary
        .impedances
        .admittances(problem.highest_omega());
    let of_sides = admittances.filter(|_| problem.is_plain_box() && problem.walls.is_none());
    of_sides.map(|it| it.1.norm().min(MOST)).fold(1.0, f64::max)
}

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
            SourceShape::Field(_) | SourceShape::Plane { .. } | SourceShape::Wall { .. } => 0.0,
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
    /// The longest cells that follow narrow gaps, and small soft bodies, which scatter strongly.
    pub(super) fn spacing_for_gaps(&self, problem: &Problem) -> f64 {
        let (Some(measures), Some(walls)) = (&self.measures, &problem.walls) else {
            return f64::INFINITY;
        };
        let soft = walls
            .parts
            .iter()
            .zip(&measures.areas)
            .filter(|it| it.0.is_soft && it.0.is_stated && *it.1 > 0.0);
        let diameters = soft.map(|it| (2.0 * it.1 / TAU).powf(1.0 / (problem.dim - 1) as f64));
        let least = TAU / self.wavenumber(problem, problem.highest_omega()) / ACROSS_A_GAP[1];
        (diameters.fold(measures.gap, f64::min) / ACROSS_A_GAP[0]).max(least)
    }

    /// The domain's volume over a wall's area.
    pub fn depth(&self, problem: &Problem, wall: Wall) -> f64 {
        match (wall, self.measures.as_ref().zip(problem.walls.as_ref())) {
            (_, Some((measures, walls))) => {
                let own = walls
                    .parts
                    .iter()
                    .zip(&measures.areas)
                    .filter(|it| it.0.wall == Some(wall));
                measures.volume / own.map(|it| it.1).sum::<f64>().abs()
            }
            (Wall::Side { axis, .. }, _) => self.sketch.lengths[axis],
            (Wall::Outer, _) => self.sketch.bounds.extent() / 4.0,
            _ => f64::INFINITY,
        }
    }

    pub(super) fn wall_error(&self, problem: &Problem, design: &Design, omega: f64) -> f64 {
        if problem.walls.is_some() {
            // At a sharp edge, the finer of the grids that measure the error must be a fair one itself.
            let is_sharp = self.measures.as_ref().is_some_and(|it| it.is_sharp);
            let stretch = if is_sharp { SINGULAR_STRETCHES[1] } else { 1.0 };
            return CUT_CELLS * (stretch * self.turn(problem, design, omega)).powi(2);
        }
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
            let length = self.depth(problem, wall);
            // Waves slide past a wide soft wall, and lose little to it.
            let width = match problem.walls {
                Some(_) => (self.sketch.volume / length).powf(1.0 / (problem.dim - 1) as f64),
                None => self.sketch.bounds.extent(),
            };
            let across = admittance.norm() * self.terrain.wavenumber(omega) * length.min(width);
            self.terrain.speed[0] * admittance.re / length / (1.0 + (across / 4.0).powi(3))
        };
        let admittances = problem.boundary.impedances.admittances(omega);
        self.terrain.damping[0] + admittances.map(of_wall).sum::<f64>()
    }
}
