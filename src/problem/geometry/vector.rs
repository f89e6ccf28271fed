//! Arithmetic on points.

use crate::problem::Point;

/// As `[0, 1, 2].map(of)`, which is not inlined, for inner loops.
#[inline(always)]
pub(crate) fn per_axis<T>(mut of: impl FnMut(usize) -> T) -> [T; 3] {
    [of(0), of(1), of(2)]
}

pub(crate) fn difference(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub(crate) fn scaled(a: Point, factor: f64) -> Point {
    a.map(|x| factor * x)
}

pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(crate) fn cross(a: Point, b: Point) -> Point {
    let minor = |j: usize, k: usize| a[j] * b[k] - a[k] * b[j];
    [minor(1, 2), minor(2, 0), minor(0, 1)]
}

pub(crate) fn length([x, y, z]: Point) -> f64 {
    x.hypot(y).hypot(z)
}

/// The point at a fraction of the way from one end to the other.
pub(crate) fn along([start, end]: [Point; 2], fraction: f64) -> Point {
    per_axis(|k| start[k] + fraction * (end[k] - start[k]))
}

/// The fractions of a box's sides at which a point lies, within [0, 1].
pub(crate) fn fractions([low, high]: [Point; 2], point: Point) -> Point {
    per_axis(|k| match high[k] - low[k] {
        0.0 => 0.0,
        side => ((point[k] - low[k]) / side).clamp(0.0, 1.0),
    })
}
