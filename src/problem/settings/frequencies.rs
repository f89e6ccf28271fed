//! The frequencies: a value, a list or a range, in hertz or radians a second.

use std::f64::consts::TAU;

use crate::error::{Result, refuse};
use crate::number::{rounded, short};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::{Format, Problem, SweepBy};

const MAX_FREQUENCIES: usize = 10_000;
/// A range's last step ends at `to` if it misses by less than this part of a step.
const SLACK: f64 = 1e-6;

/// How the frequencies were written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Notation {
    pub in_hertz: bool,
    /// Format 1 with no range, for which the command writes just what release 1 did.
    pub is_of_release_1: bool,
}

impl Notation {
    /// ω over a frequency as it is written.
    pub fn factor(self) -> f64 {
        if self.in_hertz { TAU } else { 1.0 }
    }
}

/// The angular frequencies of the top level's `omega` or `frequency`; none if `[signal]` stands for them.
pub(crate) fn parse(top: &Table, format: Format) -> Result<(Vec<f64>, Notation)> {
    top.exclusive(&["omega", "frequency"])?;
    let Some(entry) = top.get("omega").or(top.get("frequency")) else {
        if top.has("signal") {
            return Ok((
                Vec::new(),
                Notation {
                    in_hertz: true,
                    is_of_release_1: false,
                },
            ));
        }
        refuse!("`omega` or `frequency` is missing; it goes above the first [table]");
    };
    let is_range = entry.value.is_table();
    let values = match is_range {
        true => range(&entry)?,
        false => list(&entry)?,
    };
    let notation = Notation {
        in_hertz: top.has("frequency"),
        is_of_release_1: format == Format::One && !is_range && !top.has("signal"),
    };
    let omegas = values.iter().map(|value| notation.factor() * value);
    Ok((omegas.collect(), notation))
}

/// `solver.sweep`; None is `"auto"`.
pub(crate) fn sweep(solver: &Table, notation: Notation) -> Result<Option<SweepBy>> {
    let words = [
        ("auto", None),
        ("pulse", Some(SweepBy::Pulse)),
        ("projection", Some(SweepBy::Projection)),
    ];
    match solver.get("sweep") {
        None => Ok(notation.is_of_release_1.then_some(SweepBy::Solves)),
        Some(entry) => match entry.flag() {
            Ok(true) => Ok(Some(SweepBy::Projection)),
            Ok(false) => Ok(Some(SweepBy::Solves)),
            Err(_) => entry
                .choice(&words)
                .map_err(|_| entry.expected("`auto`, `pulse`, `projection`, true or false")),
        },
    }
}

fn frequency(entry: &Entry) -> Result<f64> {
    match entry.positive()? {
        value @ 1e-30..=1e30 => Ok(value),
        _ => Err(entry.expected("a value from 1e-30 to 1e30")),
    }
}

fn list(entry: &Entry) -> Result<Vec<f64>> {
    let items = entry.one_or_many();
    if !(1..=MAX_FREQUENCIES).contains(&items.len()) {
        return Err(entry.expected(format_args!("from 1 to {MAX_FREQUENCIES} values")));
    }
    items.iter().map(frequency).collect()
}

/// Both ends are included, so the last step may be shorter than the rest.
fn range(entry: &Entry) -> Result<Vec<f64>> {
    let table = entry.table()?;
    table.allow(&["from", "to", "step"])?;
    let value = |name| frequency(&table.require(name)?);
    let (from, to, step) = (value("from")?, value("to")?, value("step")?);
    if to < from {
        return Err(entry.error(format_args!("to = {to} is below from = {from}")));
    }
    let steps = ((to - from) / step - SLACK)
        .ceil()
        .max(f64::from(to > from));
    if steps >= MAX_FREQUENCIES as f64 {
        return Err(entry.error(format_args!(
            "this range holds {} values, and the limit is {MAX_FREQUENCIES}; take a longer step",
            short(steps + 1.0)
        )));
    }
    let before_last = (0..steps as usize).map(|count| tidy(from + count as f64 * step));
    Ok(before_last.chain([to]).collect())
}

/// Takes off the rounding that makes 0.30000000000000004 of 0.1 + 0.2.
fn tidy(value: f64) -> f64 {
    rounded(value, 15).parse().unwrap_or(value)
}

impl Problem {
    /// An angular frequency in hertz, if that is how the problem gives its own.
    pub fn hertz(&self, omega: f64) -> Option<f64> {
        self.notation.in_hertz.then(|| tidy(omega / TAU))
    }

    /// An angular frequency as messages name it: `ω = 9`, or `440 Hz` if the problem is in hertz.
    pub fn name_frequency(&self, omega: f64) -> String {
        match self.hertz(omega) {
            Some(hertz) => {
                let (size, unit) = crate::number::hertz_unit(hertz);
                format!("{} {unit}", short(hertz / size))
            }
            None => format!("ω = {}", short(omega)),
        }
    }

    /// Whether the command must write the very files and columns that release 1 did.
    #[doc(hidden)]
    pub fn is_of_release_1(&self) -> bool {
        self.notation.is_of_release_1
    }
}
