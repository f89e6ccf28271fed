//! The standing waves between a uniform box's facing walls.

use std::f64::consts::PI;

use crate::problem::{Condition, Domain, Problem};

/// More modes than this are not listed; such a box would not fit in memory either.
const MOST_MODES: f64 = 1e7;

/// The squared wavenumbers of the standing waves just below `wavenumber`, if there is one, and
/// just above. They stand along all axes with two walls; None if there are no such axes.
pub(crate) fn standing_waves(problem: &Problem, wavenumber: f64) -> Option<Vec<f64>> {
    let Domain::Box { min, max } = problem.domain else {
        return None;
    };
    let square = wavenumber * wavenumber;
    let mut sums = vec![0.0];
    let closed: Vec<usize> = problem.closed_axes().collect();
    for (position, &axis) in closed.iter().enumerate() {
        let sides = problem.boundary.sides[axis];
        let first = sides
            .iter()
            .filter(|&&side| side == Condition::Dirichlet)
            .count() as f64
            / 2.0;
        let unit = PI / (max[axis] - min[axis]).abs();
        if sums.len() as f64 * wavenumber / unit > MOST_MODES {
            return None;
        }
        let is_last = position + 1 == closed.len();
        let with_axis = |&sum: &f64| {
            let above = ((square - sum).max(0.0).sqrt() / unit - first)
                .ceil()
                .max(0.0) as usize;
            let from = if is_last { above.saturating_sub(1) } else { 0 };
            (from..=above).map(move |n| sum + ((n as f64 + first) * unit).powi(2))
        };
        sums = sums.iter().flat_map(with_axis).collect();
    }
    let below = sums
        .iter()
        .copied()
        .filter(|&sum| sum < square)
        .reduce(f64::max);
    let above = sums
        .iter()
        .copied()
        .filter(|&sum| sum >= square)
        .reduce(f64::min);
    (!closed.is_empty()).then(|| below.into_iter().chain(above).collect())
}
