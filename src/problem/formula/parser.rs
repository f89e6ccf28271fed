//! Recursive descent from a formula's text to its postfix program.

use super::functions::{AND, COMPARISONS, CONSTANTS, FUNCTIONS, OR, POWER};
use super::{MAX_DEPTH, MAX_LENGTH, Op, push_folded};
use crate::error::{Error, Result, refuse};
use crate::problem::keys::wording::{closest, list};

/// Characters shown on either side of a fault.
const EXCERPT: usize = 36;

pub(super) fn compile(key: &str, text: &str, variables: &[&str]) -> Result<Vec<Op>> {
    let length = text.chars().count();
    if length > MAX_LENGTH {
        refuse!("{key}: the formula has {length} characters; the limit is {MAX_LENGTH}");
    }
    // Text pasted from a paper has typographic minus signs.
    let text = &text.replace('−', "-");
    let mut parser = Parser {
        key,
        text,
        rest: text.trim_start(),
        variables,
        program: Vec::new(),
        nesting: 0,
        waiting: 0,
    };
    parser.disjunction()?;
    if parser.rest.is_empty() {
        Ok(parser.program)
    } else {
        Err(parser.unexpected("an operator"))
    }
}

struct Parser<'a> {
    key: &'a str,
    text: &'a str,
    /// What is still to read, with no leading space.
    rest: &'a str,
    variables: &'a [&'a str],
    program: Vec<Op>,
    nesting: usize,
    /// The height of the stack after the program so far.
    waiting: usize,
}

impl<'a> Parser<'a> {
    fn disjunction(&mut self) -> Result<()> {
        self.chain(&[("||", OR), ("|", OR)], Self::conjunction)
    }

    fn conjunction(&mut self) -> Result<()> {
        self.chain(&[("&&", AND), ("&", AND)], Self::comparison)
    }

    fn comparison(&mut self) -> Result<()> {
        self.sum()?;
        if let Some(op) = self.operator(&COMPARISONS) {
            self.sum()?;
            self.emit(op)?;
            let here = self.rest;
            if self.operator(&COMPARISONS).is_some() {
                return Err(self.fault(here, "comparisons do not chain; write a < b && b < c"));
            }
        }
        Ok(())
    }

    fn sum(&mut self) -> Result<()> {
        self.chain(&[("+", Op::Add), ("-", Op::Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<()> {
        self.chain(&[("*", Op::Multiply), ("/", Op::Divide)], Self::signed)
    }

    /// Operands joined by left-associative operators of one precedence.
    fn chain(&mut self, signs: &[(&str, Op)], operand: fn(&mut Self) -> Result<()>) -> Result<()> {
        operand(self)?;
        while let Some(op) = self.operator(signs) {
            operand(self)?;
            self.emit(op)?;
        }
        Ok(())
    }

    /// Every recursion passes through here, so this bounds the call stack.
    fn signed(&mut self) -> Result<()> {
        self.nesting += 1;
        if self.nesting > MAX_DEPTH {
            return Err(self.too_deep());
        }
        if self.eat("-") {
            self.signed()?;
            self.emit(Op::Negate)?;
        } else if self.eat("+") {
            self.signed()?;
        } else {
            self.power()?;
        }
        self.nesting -= 1;
        Ok(())
    }

    fn power(&mut self) -> Result<()> {
        self.atom()?;
        if !(self.eat("^") || self.eat("**")) {
            return Ok(());
        }
        self.signed()?;
        if matches!(self.program.last(), Some(Op::Number(2.0))) {
            self.program.pop();
            self.waiting -= 1;
            self.emit(Op::Square)
        } else {
            self.emit(POWER)
        }
    }

    fn atom(&mut self) -> Result<()> {
        if self.eat("(") {
            self.disjunction()?;
            self.close()
        } else if self
            .rest
            .starts_with(|c: char| c.is_ascii_digit() || c == '.')
        {
            self.number()
        } else if self.rest.starts_with(char::is_alphabetic) {
            self.name()
        } else {
            Err(self.unexpected("a number, a name or `(`"))
        }
    }

    fn number(&mut self) -> Result<()> {
        let here = self.rest;
        let is_digit = |c: char| c.is_ascii_digit();
        let mut after = here.trim_start_matches(|c| is_digit(c) || c == '.');
        if let Some(exponent) = after.strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(is_digit) {
                after = digits.trim_start_matches(is_digit);
            }
        }
        let word = self.take_until(after);
        match word.parse::<f64>() {
            Ok(value) if value.is_finite() => self.emit(Op::Number(value)),
            _ => Err(self.fault(here, &format!("`{word}` is not a finite number"))),
        }
    }

    fn name(&mut self) -> Result<()> {
        let here = self.rest;
        let after = here.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
        let name = self.take_until(after);
        if let Some(index) = self.variables.iter().position(|known| *known == name) {
            self.emit(Op::Variable(index))
        } else if let Some((_, value)) = CONSTANTS.iter().find(|known| known.0 == name) {
            self.emit(Op::Number(*value))
        } else if let Some((_, op)) = FUNCTIONS.iter().find(|known| known.0 == name) {
            self.call(here, name, *op)
        } else if self.rest.starts_with('(') {
            let names: Vec<_> = FUNCTIONS.iter().map(|known| known.0).collect();
            let hint = match closest(name, &names) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("use {}", list(&names)),
            };
            Err(self.fault(here, &format!("unknown function `{name}`; {hint}")))
        } else if self.variables.is_empty() {
            Err(self.fault(here, &format!("expected a number, found `{name}`")))
        } else {
            let known = self.variables.join(", ");
            Err(self.fault(
                here,
                &format!("unknown name `{name}`; this formula is in {known}"),
            ))
        }
    }

    fn call(&mut self, here: &str, name: &str, op: Op) -> Result<()> {
        if !self.eat("(") {
            return Err(self.unexpected(&format!("`(` after `{name}`")));
        }
        let takes_any_number = matches!(name, "min" | "max");
        self.disjunction()?;
        let mut given = 1;
        while self.eat(",") {
            self.disjunction()?;
            given += 1;
            if takes_any_number {
                self.emit(op)?;
            }
        }
        self.close()?;
        let wanted = op.operands();
        if takes_any_number && given >= wanted {
            Ok(())
        } else if given == wanted {
            self.emit(op)
        } else {
            let plural = if wanted == 1 { "" } else { "s" };
            let cause = format!("`{name}` takes {wanted} argument{plural}, not {given}");
            Err(self.fault(here, &cause))
        }
    }

    fn close(&mut self) -> Result<()> {
        if self.eat(")") {
            Ok(())
        } else {
            Err(self.unexpected("an operator or `)`"))
        }
    }

    fn emit(&mut self, op: Op) -> Result<()> {
        self.waiting = self.waiting + 1 - op.operands();
        if self.waiting > MAX_DEPTH {
            return Err(self.too_deep());
        }
        push_folded(&mut self.program, op);
        Ok(())
    }

    fn operator(&mut self, signs: &[(&str, Op)]) -> Option<Op> {
        signs
            .iter()
            .find(|(sign, _)| self.eat(sign))
            .map(|found| found.1)
    }

    fn eat(&mut self, sign: &str) -> bool {
        let after = self.rest.strip_prefix(sign);
        after.map(|after| self.take_until(after)).is_some()
    }

    fn take_until(&mut self, after: &'a str) -> &'a str {
        let taken = &self.rest[..self.rest.len() - after.len()];
        self.rest = after.trim_start();
        taken
    }

    fn too_deep(&self) -> Error {
        self.fault(
            self.rest,
            &format!("nested too deeply; the limit is {MAX_DEPTH} levels"),
        )
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = match self.rest.chars().next() {
            None => "the end".to_owned(),
            Some(',') => "`,` (the decimal mark is a point)".to_owned(),
            Some(c) if c.is_alphanumeric() || c == '(' => format!("`{c}` (a product needs `*`)"),
            Some(c) => format!("`{}`", c.escape_debug()),
        };
        self.fault(self.rest, &format!("expected {wanted}, found {found}"))
    }

    /// An error that points at the start of `here`, a tail of the text.
    fn fault(&self, here: &str, cause: &str) -> Error {
        let position = self.text[..self.text.len() - here.len()].chars().count();
        let skipped = position.saturating_sub(EXCERPT);
        let shown = self.text.chars().skip(skipped).take(2 * EXCERPT);
        let excerpt: String = shown
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect();
        Error::Input(format!(
            "{}: {cause}\n  at character {} of the formula\n  {excerpt}\n  {}^",
            self.key,
            position + 1,
            " ".repeat(position - skipped)
        ))
    }
}
