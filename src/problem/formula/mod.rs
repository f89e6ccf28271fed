//! Formulas, compiled to a short stack program.

mod bounds;
pub(super) mod enclosure;
mod functions;
mod parser;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::fmt;

use super::Enclosure;
use crate::error::Result;

/// The longest formula, in characters.
const MAX_LENGTH: usize = 10_000;
/// The deepest nesting, and the most values that may wait for an operator.
const MAX_DEPTH: usize = 64;

/// A program of so few instructions has no more values waiting.
const SHORT: usize = 24;

/// A parsed formula in up to three variables.
#[derive(Clone)]
pub(crate) struct Formula {
    text: String,
    program: Vec<Op>,
}

/// One postfix instruction. The common operators are spelled out to spare them a call.
#[derive(Clone, Copy)]
enum Op {
    Number(f64),
    Variable(usize),
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Square,
    Unary(fn(f64) -> f64, bounds::Curve),
    Binary(fn(f64, f64) -> f64, bounds::Surface),
    Ternary(fn(f64, f64, f64) -> f64, bounds::Volume),
}

impl Op {
    fn operands(self) -> usize {
        match self {
            Self::Number(_) | Self::Variable(_) => 0,
            Self::Negate | Self::Square | Self::Unary(..) => 1,
            Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Binary(..) => 2,
            Self::Ternary(..) => 3,
        }
    }
}

impl Formula {
    /// `key` names the formula in errors.
    pub fn parse(key: &str, text: &str, variables: &[&str]) -> Result<Self> {
        Ok(Self {
            program: parser::compile(key, text, variables)?,
            text: text.to_owned(),
        })
    }

    /// exp(−|x − `at`|²/`width`²).
    pub fn gaussian([x, y, z]: super::Point, width: f64) -> Self {
        let text = format!("exp(-((x - {x:e})^2 + (y - {y:e})^2 + (z - {z:e})^2)/{width:e}^2)");
        Self::parse("source", &text, &["x", "y", "z"]).expect("it is well formed")
    }

    pub fn uses(&self, variable: usize) -> bool {
        (self.program.iter()).any(|op| matches!(op, Op::Variable(index) if *index == variable))
    }

    /// With a number in the place of one variable.
    pub fn with_variable(&self, variable: usize, value: f64) -> Self {
        self.rewritten(self.program.iter().map(|&op| match op {
            Op::Variable(index) if index == variable => Op::Number(value),
            op => op,
        }))
    }

    pub fn times(&self, factor: f64) -> Self {
        self.rewritten(
            self.program
                .iter()
                .copied()
                .chain([Op::Number(factor), Op::Multiply]),
        )
    }

    pub fn reciprocal(&self) -> Self {
        let own = self.program.iter().copied();
        self.rewritten([Op::Number(1.0)].into_iter().chain(own).chain([Op::Divide]))
    }

    fn rewritten(&self, ops: impl Iterator<Item = Op>) -> Self {
        let mut program = Vec::new();
        ops.for_each(|op| push_folded(&mut program, op));
        Self {
            text: self.text.clone(),
            program,
        }
    }

    /// `values` are in the order of the variables given to `parse`; extra ones are ignored.
    pub fn eval(&self, values: &[f64]) -> f64 {
        run(&self.program, values)
    }

    /// Bounds on its values while each variable stays within its own.
    pub fn enclose(&self, variables: &[Enclosure]) -> Enclosure {
        thread_local! {
            static STACK: RefCell<Vec<Enclosure>> = const { RefCell::new(Vec::new()) };
        }
        STACK.with_borrow_mut(|stack| bounds::run(&self.program, variables, stack))
    }

    /// The value of a formula that uses no variable.
    pub fn constant(&self) -> Option<f64> {
        match self.program[..] {
            [Op::Number(value)] => Some(value),
            _ => None,
        }
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

/// Appends `op`, or its result where the operands are constants.
fn push_folded(program: &mut Vec<Op>, op: Op) {
    let first = program.len() - op.operands();
    let folds = op.operands() > 0
        && program[first..]
            .iter()
            .all(|op| matches!(op, Op::Number(_)));
    program.push(op);
    if folds {
        let value = run(&program.split_off(first), &[]);
        program.push(Op::Number(value));
    }
}

fn run(program: &[Op], values: &[f64]) -> f64 {
    // Clearing the deepest stack would take longer than most formulas do.
    match program.len() {
        ..=SHORT => run_within::<SHORT>(program, values),
        _ => run_within::<{ MAX_DEPTH + 1 }>(program, values),
    }
}

fn run_within<const DEPTH: usize>(program: &[Op], values: &[f64]) -> f64 {
    // The top of the stack stays in a register. A reciprocal waits one level deeper.
    let mut top = 0.0;
    let mut below = [0.0; DEPTH];
    let mut depth = 0;
    for op in program {
        match *op {
            Op::Number(value) => {
                (below[depth], top) = (top, value);
                depth += 1;
            }
            Op::Variable(index) => {
                (below[depth], top) = (top, values[index]);
                depth += 1;
            }
            Op::Negate => top = -top,
            Op::Square => top *= top,
            Op::Unary(function, _) => top = function(top),
            Op::Add => (top, depth) = (below[depth - 1] + top, depth - 1),
            Op::Subtract => (top, depth) = (below[depth - 1] - top, depth - 1),
            Op::Multiply => (top, depth) = (below[depth - 1] * top, depth - 1),
            Op::Divide => (top, depth) = (below[depth - 1] / top, depth - 1),
            Op::Binary(function, _) => (top, depth) = (function(below[depth - 1], top), depth - 1),
            Op::Ternary(function, _) => {
                depth -= 2;
                top = function(below[depth], below[depth + 1], top);
            }
        }
    }
    top
}
