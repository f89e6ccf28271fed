//! Points and vectors of the plane, held as complex numbers.

use rstar::AABB;

pub(super) type Xy = num_complex::Complex64;

pub(super) fn xy([x, y]: [f64; 2]) -> Xy {
    Xy::new(x, y)
}

pub(super) fn pair(point: Xy) -> [f64; 2] {
    [point.re, point.im]
}

pub(super) fn dot(a: Xy, b: Xy) -> f64 {
    a.re * b.re + a.im * b.im
}

/// Positive when `b` points to the left of `a`.
pub(super) fn cross(a: Xy, b: Xy) -> f64 {
    a.re * b.im - a.im * b.re
}

pub(super) fn unit(a: Xy) -> Xy {
    a / a.norm()
}

/// The angle from `a` to `b`, positive to the left.
pub(super) fn turn(a: Xy, b: Xy) -> f64 {
    cross(a, b).atan2(dot(a, b))
}

/// The weights for which `v` is a sum of `a` and `b`.
pub(super) fn resolve(v: Xy, a: Xy, b: Xy) -> [f64; 2] {
    [cross(v, b), cross(a, v)].map(|area| area / cross(a, b))
}

/// The box around `points`, widened by `margin`.
pub(super) fn around(points: impl IntoIterator<Item = Xy>, margin: f64) -> AABB<[f64; 2]> {
    let (mut min, mut max) = ([f64::INFINITY; 2], [f64::NEG_INFINITY; 2]);
    for point in points {
        min = [min[0].min(point.re), min[1].min(point.im)];
        max = [max[0].max(point.re), max[1].max(point.im)];
    }
    AABB::from_corners(min.map(|x| x - margin), max.map(|x| x + margin))
}

/// A position as messages show it, to five digits of its larger coordinate.
pub(super) fn show(point: Xy) -> String {
    let step = 10_f64.powf(point.norm().max(1e-30).log10().floor() - 4.0);
    let [x, y] = pair(point).map(|x| (x / step).round() * step + 0.0);
    crate::grid::show([x, y, 0.0], 2)
}
