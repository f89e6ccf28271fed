//! The constants, functions and operators that formulas may use.
//!
//! Each passes a NaN on, so that a formula taken outside its domain is noticed.

use std::f64::consts::{E, PI};

use super::Op;

pub(super) const CONSTANTS: [(&str, f64); 3] = [("pi", PI), ("π", PI), ("e", E)];

pub(super) const FUNCTIONS: &[(&str, Op)] = &[
    ("sin", Op::Unary(f64::sin)),
    ("cos", Op::Unary(f64::cos)),
    ("tan", Op::Unary(f64::tan)),
    ("asin", Op::Unary(f64::asin)),
    ("acos", Op::Unary(f64::acos)),
    ("atan", Op::Unary(f64::atan)),
    ("atan2", Op::Binary(f64::atan2)),
    ("sinh", Op::Unary(f64::sinh)),
    ("cosh", Op::Unary(f64::cosh)),
    ("tanh", Op::Unary(f64::tanh)),
    ("asinh", Op::Unary(f64::asinh)),
    ("acosh", Op::Unary(f64::acosh)),
    ("atanh", Op::Unary(f64::atanh)),
    ("exp", Op::Unary(f64::exp)),
    ("log", Op::Unary(f64::ln)),
    ("ln", Op::Unary(f64::ln)),
    ("log2", Op::Unary(f64::log2)),
    ("log10", Op::Unary(f64::log10)),
    ("sqrt", Op::Unary(f64::sqrt)),
    ("cbrt", Op::Unary(f64::cbrt)),
    ("pow", POWER),
    ("hypot", Op::Binary(f64::hypot)),
    ("abs", Op::Unary(f64::abs)),
    ("floor", Op::Unary(f64::floor)),
    ("ceil", Op::Unary(f64::ceil)),
    ("round", Op::Unary(f64::round)),
    ("mod", Op::Binary(f64::rem_euclid)),
    ("sign", Op::Unary(|x| if x == 0.0 { x } else { x.signum() })),
    ("step", Op::Unary(|x| truth(x >= 0.0, x, x))),
    ("min", Op::Binary(min)),
    ("max", Op::Binary(max)),
    ("clamp", Op::Ternary(|x, low, high| min(max(x, low), high))),
    ("smoothstep", Op::Ternary(smoothstep)),
    ("if", Op::Ternary(choose)),
];

pub(super) const POWER: Op = Op::Binary(f64::powf);
pub(super) const OR: Op = Op::Binary(|a, b| truth(a != 0.0 || b != 0.0, a, b));
pub(super) const AND: Op = Op::Binary(|a, b| truth(a != 0.0 && b != 0.0, a, b));
/// A sign comes before any that it starts with.
pub(super) const COMPARISONS: [(&str, Op); 6] = [
    ("<=", Op::Binary(|a, b| truth(a <= b, a, b))),
    (">=", Op::Binary(|a, b| truth(a >= b, a, b))),
    ("==", Op::Binary(|a, b| truth(a == b, a, b))),
    ("!=", Op::Binary(|a, b| truth(a != b, a, b))),
    ("<", Op::Binary(|a, b| truth(a < b, a, b))),
    (">", Op::Binary(|a, b| truth(a > b, a, b))),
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
