//! Runs a formula on intervals.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::Op;
use crate::problem::Enclosure;

const EVERYTHING: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// Where a function of one argument has its extremes.
#[derive(Clone, Copy)]
pub(super) enum Curve {
    /// At the ends, which are first brought into the function's domain.
    Monotone([f64; 2]),
    /// At the ends or at zero.
    Even,
    /// At the ends or at this crest and the troughs between, which repeat with the period 2π.
    Wave(f64),
    Tangent,
    /// At the ends, with jumps between.
    Stairs,
}

/// The same for two arguments.
#[derive(Clone, Copy)]
pub(super) enum Surface {
    /// At the corners.
    Monotone,
    Power,
    Length,
    Angle,
    Remainder,
    Ordering,
    Equality,
    Logic,
}

/// The same for three.
#[derive(Clone, Copy)]
pub(super) enum Volume {
    /// At the corners.
    Monotone,
    Choice,
}

pub(super) fn run(
    program: &[Op],
    variables: &[Enclosure],
    stack: &mut Vec<Enclosure>,
) -> Enclosure {
    stack.clear();
    // The top of the stack stays in registers.
    let mut top = Enclosure::constant(0.0);
    for &op in program {
        let mut below = || stack.pop().expect("each operator has its operands");
        top = match op {
            Op::Number(value) => {
                stack.push(top);
                Enclosure::constant(0.0).around([value])
            }
            Op::Variable(index) => {
                stack.push(top);
                variables[index]
            }
            Op::Add => {
                let a = below();
                a.and(top).around([a.low + top.low, a.high + top.high])
            }
            Op::Subtract => {
                let a = below();
                a.and(top).around([a.low - top.high, a.high - top.low])
            }
            Op::Multiply => corners(below(), top, product),
            Op::Divide if top.contains(0.0) => below().and(top).around(EVERYTHING),
            Op::Divide => corners(below(), top, |a, b| a / b),
            Op::Negate => top.around([-top.low, -top.high]),
            Op::Square => curve(top, Curve::Even, |x| x * x),
            Op::Unary(function, shape) => curve(top, shape, function),
            Op::Binary(function, shape) => surface(below(), top, shape, function),
            Op::Ternary(function, shape) => {
                let b = below();
                volume([below(), b, top], shape, function)
            }
        };
    }
    top
}

/// An exact zero switches off even an unbounded factor.
fn product(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

fn corners(a: Enclosure, b: Enclosure, f: impl Fn(f64, f64) -> f64) -> Enclosure {
    a.and(b).around([
        f(a.low, b.low),
        f(a.low, b.high),
        f(a.high, b.low),
        f(a.high, b.high),
    ])
}

/// Whether `a` holds `at` plus some multiple of `period`.
fn meets(a: Enclosure, at: f64, period: f64) -> bool {
    ((a.low - at) / period).ceil() <= (a.high - at) / period
}

#[inline(always)]
fn curve(a: Enclosure, shape: Curve, f: impl Fn(f64) -> f64) -> Enclosure {
    match shape {
        Curve::Monotone([from, to]) => a.around([f(a.low.max(from)), f(a.high.min(to))]),
        Curve::Even => a.around([f(a.magnitude()), f(0.0_f64.clamp(a.low, a.high))]),
        Curve::Wave(crest) => {
            let reached = |at: f64, or: f64| f(if meets(a, at, TAU) { at } else { or });
            let (low, high) = (a.low.max(-f64::MAX), a.high.min(f64::MAX));
            a.around([
                f(low),
                f(high),
                reached(crest, low),
                reached(crest + PI, low),
            ])
        }
        Curve::Tangent if meets(a, FRAC_PI_2, PI) => a.around(EVERYTHING),
        Curve::Tangent => a.around([f(a.low), f(a.high)]),
        Curve::Stairs => a.around([f(a.low), f(a.high)]).stepped(),
    }
}

fn surface(a: Enclosure, b: Enclosure, shape: Surface, f: fn(f64, f64) -> f64) -> Enclosure {
    let both = a.and(b);
    if a.is_constant() && b.is_constant() {
        return both.around([f(a.low, b.low)]);
    }
    let size = |x| curve(x, Curve::Even, f64::abs);
    match shape {
        Surface::Monotone => corners(a, b, f),
        Surface::Length => corners(size(a), size(b), f),
        Surface::Power if b.is_constant() && b.low.fract() == 0.0 => {
            if b.low < 0.0 && a.contains(0.0) {
                return both.around(EVERYTHING);
            }
            both.around([a.low, a.high, 0.0_f64.clamp(a.low, a.high)].map(|x| f(x, b.low)))
        }
        Surface::Power => corners(a.around([a.low.max(0.0), a.high.max(0.0)]), b, f),
        Surface::Angle if a.contains(0.0) && b.low <= 0.0 => both.around([-PI, PI]).stepped(),
        Surface::Angle => corners(a, b, f),
        Surface::Remainder if b.is_constant() && !meets(a, 0.0, b.low.abs()) => corners(a, b, f),
        Surface::Remainder => both.around([0.0, b.magnitude()]).stepped(),
        Surface::Equality if a.low <= b.high && b.low <= a.high => {
            both.around([0.0, 1.0]).stepped()
        }
        Surface::Ordering | Surface::Equality => corners(a, b, f).stepped(),
        Surface::Logic => corners(size(a), size(b), f).stepped(),
    }
}

fn volume([a, b, c]: [Enclosure; 3], shape: Volume, f: fn(f64, f64, f64) -> f64) -> Enclosure {
    match shape {
        Volume::Monotone => {
            let [low, high] = [c.low, c.high].map(|z| corners(a, b, |x, y| f(x, y, z)));
            let all = a.and(b).and(c);
            all.around([low.low, low.high, high.low, high.high])
        }
        Volume::Choice if !a.contains(0.0) => b,
        Volume::Choice if a.is_constant() => c,
        Volume::Choice => (a.stepped().and(b).and(c)).around([b.low, b.high, c.low, c.high]),
    }
}
