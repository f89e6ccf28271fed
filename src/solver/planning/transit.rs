//! How long a wave-solve lasts in a domain with a matched layer.

use std::f64::consts::TAU;

use crate::grid::Bounds;
use crate::problem::{Condition, Point, SourceShape};
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;

/// Waves take a little longer than the straight path at the mean speed.
const DETOUR: f64 = 1.05;
/// The echoes of a jump take up to this much longer, which is reached at a contrast of e.
const ECHOES: f64 = 0.6;
/// Amplitudes that damping has cut by this many factors of e need not arrive.
const FADED: f64 = 8.0;

/// The periods that the filter covers. On a coarse grid, waves that stand still are near ω.
pub(crate) fn window(discretisation: &Discretisation, omega: f64) -> usize {
    if discretisation.points_per_wavelength(omega) < 4.5 {
        8
    } else {
        4
    }
}

/// The periods in which waves leave.
pub(crate) struct Transit {
    pub direct: usize,
    pub with_echoes: usize,
}

impl Transit {
    pub fn of_sources(context: &Context, discretisation: &Discretisation, omega: f64) -> Self {
        let terms = context
            .problem
            .sources
            .iter()
            .flat_map(|source| &source.terms);
        let places = terms.map(|term| match term.shape {
            SourceShape::Point { at } | SourceShape::Gaussian { at, .. } => Some(at),
            _ => None,
        });
        Self::from_places(context, discretisation, omega, places)
    }

    /// For waves that start at these places. None is anywhere.
    pub fn from_places(
        context: &Context,
        discretisation: &Discretisation,
        omega: f64,
        places: impl Iterator<Item = Option<Point>>,
    ) -> Self {
        let (problem, designer) = (&context.problem, &context.designer);
        let bounds @ Bounds { min, max } = designer.sketch.bounds;
        let farthest = |place: Option<Point>| {
            let along = |axis: usize| {
                let length = max[axis] - min[axis];
                let gaps = place.map_or([length; 2], |at| {
                    [at[axis] - min[axis], max[axis] - at[axis]]
                });
                match problem.boundary.sides[axis].map(|side| side == Condition::Absorbing) {
                    [true, true] => gaps[0].max(gaps[1]),
                    [false, true] => gaps[0] + length,
                    [true, false] => gaps[1] + length,
                    [false, false] => length,
                }
            };
            (0..problem.dim).map(along).fold(0.0, f64::hypot)
        };
        let path = places
            .map(farthest)
            .reduce(f64::max)
            .unwrap_or_else(|| farthest(None));
        let terrain = &designer.terrain;
        let echoes = match terrain.is_rough() {
            true => {
                ECHOES
                    * terrain
                        .mass_contrast
                        .max(terrain.density_contrast)
                        .ln()
                        .min(1.0)
            }
            false => 0.0,
        };
        let periods = |detour: f64| {
            let travel = detour * path / bounds.extent() * discretisation.survey.crossing_time;
            (travel.min(2.0 * FADED / terrain.damping[0]) * omega / TAU).ceil() as usize
        };
        Self {
            direct: periods(DETOUR),
            with_echoes: periods(DETOUR + echoes),
        }
    }
}
