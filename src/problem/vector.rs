//! Arithmetic on points.

use super::Point;

pub(crate) fn difference(a: Point, b: Point) -> Point {
    [0, 1, 2].map(|k| a[k] - b[k])
}

pub(crate) fn scaled(a: Point, factor: f64) -> Point {
    a.map(|x| factor * x)
}

pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(crate) fn cross(a: Point, b: Point) -> Point {
    [[1, 2], [2, 0], [0, 1]].map(|[j, k]| a[j] * b[k] - a[k] * b[j])
}

pub(crate) fn length([x, y, z]: Point) -> f64 {
    x.hypot(y).hypot(z)
}
