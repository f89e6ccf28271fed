//! The tensor that a filtered density becomes (Kottke, Farjadpour and Johnson, Phys. Rev. E 77, 2008).
//!
//! Flux across an interface meets its mean resistance R, and flux along it its mean conductance C.
//! With the normal n, that is a = C − (C − 1/R) n nᵀ.

use ndarray::{Array3, Axis, Zip};

/// The pairs of a patch's axes, in the order of a panel's; 2D has only the first.
pub(crate) const PAIRS: [[usize; 2]; 3] = [[0, 1], [0, 2], [1, 2]];
/// Passes of a 1-2-1 filter, so that the normal is known inside a thin layer too.
const BLURS: usize = 2;
/// The nodes on each side that a node's tensor depends on.
pub(super) const BLEND_REACH: usize = BLURS + 2;
/// Smaller terms off the diagonal, beside a itself, are not worth their taps.
const NEGLIGIBLE: f64 = 1.5e-3;
/// A wide stencil averages the resistance over several edges, and so does part of this work at an
/// oblique interface. What is left of the diagonal's excess falls by this times the normal's
/// component, and this share of the terms off it remains. From `benches/constants.py tensor`.
const DONE_BY_TAPS: f64 = 0.45;
pub(super) const LEFT_OFF_DIAGONAL: f64 = 0.72;

/// Turns each axis's R into one over the tensor's diagonal. Returns the terms off the diagonal at
/// the nodes, by pair of axes; none if there is no oblique interface.
pub(super) fn blend(
    resistance: &mut [Array3<f64>],
    conductance: Vec<Array3<f64>>,
    spacings: &[f64],
) -> Vec<Array3<f64>> {
    let dim = resistance.len();
    let slope = |axis: usize| {
        let slope = with_neighbours(resistance[axis].clone(), axis, |[before, after, _]| {
            (after - before) / (after + before)
        });
        slope / spacings[axis]
    };
    let slopes: Vec<_> = (0..dim).map(slope).collect();
    let product = |a: usize, b: usize| blurred(&slopes[a] * &slopes[b]);
    let total = blurred(
        slopes[1..]
            .iter()
            .fold(slopes[0].pow2(), |sum, slope| sum + slope.pow2()),
    );
    // C − 1/R, and C, at the nodes.
    let (mut excess, mut mean) = (
        Array3::zeros(total.raw_dim()),
        Array3::zeros(total.raw_dim()),
    );
    for (axis, (resistance, conductance)) in resistance.iter_mut().zip(conductance).enumerate() {
        let own = &conductance - resistance.recip();
        Zip::from(resistance)
            .and(&conductance)
            .and(&own)
            .and(&product(axis, axis))
            .and(&total)
            .for_each(|resistance, conductance, own, square, &total| {
                if total > 0.0 {
                    *resistance = 1.0 / (conductance - own * resisting(square / total));
                }
            });
        excess +=
            &(with_neighbours(own, axis, |[before, after, _]| before.midpoint(after)) / dim as f64);
        mean += &(conductance / dim as f64);
    }
    let off_diagonal = |&[a, b]: &[usize; 2]| {
        let mut terms = product(a, b);
        Zip::from(&mut terms)
            .and(&excess)
            .and(&mean)
            .and(&total)
            .for_each(|term, excess: &f64, mean: &f64, &total| {
                let value = -LEFT_OFF_DIAGONAL * excess * *term / total;
                *term = if total > 0.0 {
                    faded(value, *mean)
                } else {
                    0.0
                };
            });
        terms
    };
    let mut terms: Vec<_> = PAIRS[..dim * (dim - 1) / 2]
        .iter()
        .map(off_diagonal)
        .collect();
    if terms.iter().flatten().all(|&term| term == 0.0) {
        terms.clear();
    }
    terms
}

/// The share of C − 1/R that an axis loses, from the square of the normal's component along it.
/// It has no kink at flat layers.
pub(super) fn resisting(across: f64) -> f64 {
    1.0 - (1.0 - across) * (1.0 - DONE_BY_TAPS * across / (across + 0.003).sqrt())
}

/// Small terms fade out, so that the operator changes smoothly with the medium.
pub(super) fn faded(term: f64, mean: f64) -> f64 {
    term.signum()
        * (3.0 * (term.abs() - NEGLIGIBLE * mean))
            .max(0.0)
            .min(term.abs())
}

pub(super) fn blurred(array: Array3<f64>) -> Array3<f64> {
    let axes = (0..3).cycle().take(3 * BLURS);
    axes.fold(array, |array, axis| match array.shape()[axis] {
        1 => array,
        _ => with_neighbours(array, axis, |[a, b, c]| a + 2.0 * b + c),
    })
}

/// Replaces each value by a function of the one before it, itself and the one after.
pub(super) fn with_neighbours(
    mut array: Array3<f64>,
    axis: usize,
    of: impl Fn([f64; 3]) -> f64,
) -> Array3<f64> {
    for mut lane in array.lanes_mut(Axis(axis)) {
        let (mut before, last) = (lane[0], lane.len() - 1);
        for i in 0..=last {
            let values = [before, lane[i], lane[last.min(i + 1)]];
            (before, lane[i]) = (values[1], of(values));
        }
    }
    array
}
