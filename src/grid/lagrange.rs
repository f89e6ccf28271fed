//! Lagrange polynomials in a patch's index space, and the mapping that they interpolate.

use std::ops::Range;

use super::{Patch, indices};
use crate::problem::Point;

/// A position in a patch as fractional indices.
pub(crate) type Place = [f64; 3];

pub(super) const WIDEST: usize = 8;
/// The nodes an axis that interpolate a patch's coordinates.
pub(super) const MAP_WIDTH: usize = 6;

/// The values and slopes at `x` of the Lagrange polynomials on the nodes 0..count.
pub(crate) fn lagrange(count: usize, x: f64) -> ([f64; WIDEST], [f64; WIDEST]) {
    let (mut values, mut slopes) = ([0.0; WIDEST], [0.0; WIDEST]);
    for i in 0..count {
        let (mut value, mut slope, mut scale) = (1.0, 0.0, 1.0);
        for j in (0..count).filter(|&j| j != i) {
            slope = slope * (x - j as f64) + value;
            value *= x - j as f64;
            scale *= i as f64 - j as f64;
        }
        (values[i], slopes[i]) = (value / scale, slope / scale);
    }
    (values, slopes)
}

/// The `width` nodes of an axis of `len` that are most nearly centred on `x`.
pub(crate) fn window(x: f64, width: usize, len: usize) -> Range<usize> {
    let width = width.min(len);
    let first = ((x + 1.0 - width as f64 / 2.0) as usize).min(len - width);
    first..first + width
}

pub(super) fn centred(patch: &Patch, place: Place, width: usize) -> [Range<usize>; 3] {
    [0, 1, 2].map(|axis| window(place[axis], width, patch.shape[axis]))
}

/// The position at `place`, and its derivative along each axis, from `width` nodes an axis.
pub(crate) fn tangents_at(patch: &Patch, place: Place, width: usize) -> (Point, [Point; 3]) {
    let block = centred(patch, place, width);
    let first = block.clone().map(|range| range.start);
    let [u, v, w] = [0, 1, 2].map(|k| lagrange(block[k].len(), place[k] - first[k] as f64));
    // Sums of offsets keep their digits far from the origin.
    let origin = patch.position(first);
    let mut sums = [[0.0; 3]; 4];
    for index in indices(block) {
        let [i, j, k] = [0, 1, 2].map(|axis| index[axis] - first[axis]);
        let (across, point) = (v.0[j] * w.0[k], patch.position(index));
        let weights = [
            u.0[i] * across,
            u.1[i] * across,
            u.0[i] * v.1[j] * w.0[k],
            u.0[i] * v.0[j] * w.1[k],
        ];
        for (sum, weight) in sums.iter_mut().zip(weights) {
            *sum = [0, 1, 2].map(|c| sum[c] + weight * (point[c] - origin[c]));
        }
    }
    let [offset, tangents @ ..] = sums;
    ([0, 1, 2].map(|c| origin[c] + offset[c]), tangents)
}

pub(super) fn position_at(patch: &Patch, place: Place) -> Point {
    tangents_at(patch, place, MAP_WIDTH).0
}

pub(super) fn within(x: f64, nodes: &Range<usize>, slack: f64) -> bool {
    nodes.start as f64 - slack <= x && x <= (nodes.end - 1) as f64 + slack
}
