//! The constants, functions and operators that formulas may use.
//!
//! Each passes a NaN on, so that a formula taken outside its domain is noticed.

use std::f64::consts::{E, FRAC_PI_2, PI};

use super::Op;
use super::bounds::{Curve, Surface, Volume};

const MONOTONE: Curve = within(f64::NEG_INFINITY, f64::INFINITY);

const fn within(from: f64, to: f64) -> Curve {
    Curve::Monotone([from, to])
}

pub(super) const CONSTANTS: [(&str, f64); 3] = [("pi", PI), ("π", PI), ("e", E)];

pub(super) const FUNCTIONS: &[(&str, Op)] = &[
    ("sin", Op::Unary(f64::sin, Curve::Wave(FRAC_PI_2))),
    ("cos", Op::Unary(f64::cos, Curve::Wave(0.0))),
    ("tan", Op::Unary(f64::tan, Curve::Tangent)),
    ("asin", Op::Unary(f64::asin, within(-1.0, 1.0))),
    ("acos", Op::Unary(f64::acos, within(-1.0, 1.0))),
    ("atan", Op::Unary(f64::atan, MONOTONE)),
    ("atan2", Op::Binary(f64::atan2, Surface::Angle)),
    ("sinh", Op::Unary(f64::sinh, MONOTONE)),
    ("cosh", Op::Unary(f64::cosh, Curve::Even)),
    ("tanh", Op::Unary(f64::tanh, MONOTONE)),
    ("asinh", Op::Unary(f64::asinh, MONOTONE)),
    ("acosh", Op::Unary(f64::acosh, within(1.0, f64::INFINITY))),
    ("atanh", Op::Unary(f64::atanh, within(-1.0, 1.0))),
    ("exp", Op::Unary(f64::exp, MONOTONE)),
    ("log", Op::Unary(f64::ln, within(0.0, f64::INFINITY))),
    ("ln", Op::Unary(f64::ln, within(0.0, f64::INFINITY))),
    ("log2", Op::Unary(f64::log2, within(0.0, f64::INFINITY))),
    ("log10", Op::Unary(f64::log10, within(0.0, f64::INFINITY))),
    ("sqrt", Op::Unary(f64::sqrt, within(0.0, f64::INFINITY))),
    ("cbrt", Op::Unary(f64::cbrt, MONOTONE)),
    ("pow", POWER),
    ("hypot", Op::Binary(f64::hypot, Surface::Length)),
    ("abs", Op::Unary(f64::abs, Curve::Even)),
    ("floor", Op::Unary(f64::floor, Curve::Stairs)),
    ("ceil", Op::Unary(f64::ceil, Curve::Stairs)),
    ("round", Op::Unary(f64::round, Curve::Stairs)),
    ("mod", Op::Binary(f64::rem_euclid, Surface::Remainder)),
    (
        "sign",
        Op::Unary(|x| if x == 0.0 { x } else { x.signum() }, Curve::Stairs),
    ),
    ("step", Op::Unary(|x| truth(x >= 0.0, x, x), Curve::Stairs)),
    ("min", Op::Binary(min, Surface::Monotone)),
    ("max", Op::Binary(max, Surface::Monotone)),
    (
        "clamp",
        Op::Ternary(|x, low, high| min(max(x, low), high), Volume::Monotone),
    ),
    ("smoothstep", Op::Ternary(smoothstep, Volume::Monotone)),
    ("if", Op::Ternary(choose, Volume::Choice)),
];

pub(super) const POWER: Op = Op::Binary(f64::powf, Surface::Power);
pub(super) const OR: Op = Op::Binary(|a, b| truth(a != 0.0 || b != 0.0, a, b), Surface::Logic);
pub(super) const AND: Op = Op::Binary(|a, b| truth(a != 0.0 && b != 0.0, a, b), Surface::Logic);
/// A sign comes before any that it starts with.
pub(super) const COMPARISONS: [(&str, Op); 6] = [
    (
        "<=",
        Op::Binary(|a, b| truth(a <= b, a, b), Surface::Ordering),
    ),
    (
        ">=",
        Op::Binary(|a, b| truth(a >= b, a, b), Surface::Ordering),
    ),
    (
        "==",
        Op::Binary(|a, b| truth(a == b, a, b), Surface::Equality),
    ),
    (
        "!=",
        Op::Binary(|a, b| truth(a != b, a, b), Surface::Equality),
    ),
    (
        "<",
        Op::Binary(|a, b| truth(a < b, a, b), Surface::Ordering),
    ),
    (
        ">",
        Op::Binary(|a, b| truth(a > b, a, b), Surface::Ordering),
    ),
];

/// 1 or 0, unless an operand is NaN.
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() {
        f64::NAN
    } else {
        f64::from(holds)
    }
}

fn min(a: f64, b: f64) -> f64 {
    if a < b || a.is_nan() { a } else { b }
}

fn max(a: f64, b: f64) -> f64 {
    if a > b || a.is_nan() { a } else { b }
}

fn smoothstep(from: f64, to: f64, x: f64) -> f64 {
    let t = ((x - from) / (to - from)).clamp(0.0, 1.0);
    t * t * (3.0 - 2.0 * t)
}

fn choose(condition: f64, then: f64, otherwise: f64) -> f64 {
    if condition.is_nan() {
        condition
    } else if condition != 0.0 {
        then
    } else {
        otherwise
    }
}
