//! The `[[source]]` tables.

use num_complex::Complex64;

use super::entry::Entry;
use super::positions::{self, distance};
use super::read::csv::Sheet;
use super::scalar::Allowed;
use super::table::Table;
use super::{Amplitude, Point, Scalar, Source, SourceShape, SourceTerm};
use crate::error::{Result, refuse};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Gaussian,
    Point,
    Field,
}

const KINDS: [(&str, Kind); 3] = [
    ("gaussian", Kind::Gaussian),
    ("point", Kind::Point),
    ("field", Kind::Field),
];
const COMMON_KEYS: [&str; 4] = ["kind", "amplitude", "phase", "delay"];
const PLACED_KEYS: [&str; 7] = [
    "at",
    "file",
    "width",
    "weight",
    "combine",
    "focus",
    "focus_speed",
];
const COLUMNS: [&str; 7] = [
    "amplitude",
    "real",
    "imag",
    "weight",
    "phase",
    "delay",
    "width",
];

/// The right-hand sides of one table.
pub(super) fn parse(table: &Table, dim: usize, speed: &Scalar) -> Result<Vec<Source>> {
    match table.optional("kind", |kind| kind.choice(&KINDS))? {
        Some(Kind::Field) => Ok(vec![field(table, dim)?]),
        kind => placed(table, kind.unwrap_or(Kind::Gaussian), dim, speed),
    }
}

impl SourceTerm {
    pub(super) fn is_complex(&self) -> bool {
        self.delay != 0.0 || self.amplitude.unwrap_or(Complex64::ONE).im != 0.0
    }
}

fn field(table: &Table, dim: usize) -> Result<Source> {
    table.allow(&[&COMMON_KEYS[..], &["values", "imag"]].concat())?;
    let (real, mut imag) = Scalar::parse_complex(&table.require("values")?, dim, Allowed::Finite)?;
    if let Some(entry) = table.get("imag") {
        if !imag.is_zero() {
            return Err(entry.error("`values` is complex already"));
        }
        imag = Scalar::parse(&entry, dim, Allowed::Finite)?;
    }
    let stated = table.optional("amplitude", complex)?;
    let turn = Complex64::cis(table.optional("phase", Entry::number)?.unwrap_or(0.0));
    let delay = table.optional("delay", Entry::number)?.unwrap_or(0.0);
    let term = |values, factor| SourceTerm {
        shape: SourceShape::Field(values),
        amplitude: Amplitude { stated, factor },
        delay,
    };
    let mut terms = vec![term(real, turn)];
    if !imag.is_zero() {
        terms.push(term(imag, turn * Complex64::I));
    }
    Ok(Source {
        origin: table.key.clone(),
        terms,
    })
}

/// Gaussians or points, at one position or many.
fn placed(table: &Table, kind: Kind, dim: usize, speed: &Scalar) -> Result<Vec<Source>> {
    table.allow(&[&COMMON_KEYS[..], &PLACED_KEYS].concat())?;
    let elements = Elements::parse(table, dim)?;
    let amplitudes = elements.amplitudes()?;
    let weights = elements.values("weight")?;
    let phases = elements.values("phase")?;
    let delays = elements.values("delay")?;
    let widths = elements.values("width")?;
    let focusing = focusing_delays(table, elements.points(), dim, speed)?;

    let mut sources = Vec::new();
    for (index, &at) in elements.points().iter().enumerate() {
        let own = |values: &Option<Vec<f64>>| values.as_ref().map(|values| values[index]);
        let origin = elements.origin(index);
        let shape = match (kind, own(&widths)) {
            (Kind::Point, None) => SourceShape::Point { at },
            (Kind::Point, Some(_)) => refuse!("{origin}: a point source has no `width`"),
            (_, Some(width @ ..=0.0)) => refuse!("{origin}: `width` must be positive, not {width}"),
            (_, width) => SourceShape::Gaussian { at, width },
        };
        let term = SourceTerm {
            shape,
            amplitude: Amplitude {
                stated: amplitudes[index],
                factor: Complex64::from_polar(
                    own(&weights).unwrap_or(1.0),
                    own(&phases).unwrap_or(0.0),
                ),
            },
            delay: own(&delays).unwrap_or(0.0) + own(&focusing).unwrap_or(0.0),
        };
        sources.push(Source {
            origin,
            terms: vec![term],
        });
    }
    match (table.optional("combine", Entry::flag)?, table.has("focus")) {
        (Some(false), true) => refuse!("{}: `focus` conflicts with `combine = false`", table.key),
        (Some(true), _) | (None, true) => {
            let terms = sources
                .into_iter()
                .flat_map(|source| source.terms)
                .collect();
            Ok(vec![Source {
                origin: table.key.clone(),
                terms,
            }])
        }
        _ => Ok(sources),
    }
}

/// Delays that make the waves from all `points` reach `focus` together; the farthest fires first.
fn focusing_delays(
    table: &Table,
    points: &[Point],
    dim: usize,
    medium: &Scalar,
) -> Result<Option<Vec<f64>>> {
    let speed = table.optional("focus_speed", Entry::positive)?;
    if speed.is_none() && !table.has("focus") {
        return Ok(None);
    }
    let focus = table.require("focus")?.point(dim)?;
    let speed = match (speed, medium) {
        (Some(speed), _) | (None, &Scalar::Constant(speed)) => speed,
        _ => refuse!(
            "`{}.focus_speed` is missing; it is needed where medium.speed varies",
            table.key
        ),
    };
    let distances = points.iter().map(|&point| distance(point, focus));
    let farthest = distances.clone().fold(0.0, f64::max);
    Ok(Some(
        distances
            .map(|distance| (farthest - distance) / speed)
            .collect(),
    ))
}

/// A number, or `[real, imaginary]`.
fn complex(entry: &Entry) -> Result<Complex64> {
    match entry.items().as_deref() {
        Ok([real, imag]) => Ok(Complex64::new(real.number()?, imag.number()?)),
        Ok(_) => {
            Err(entry.expected("a number or [real, imaginary] (`weight` takes one value a point)"))
        }
        Err(_) => Ok(entry.number()?.into()),
    }
}

/// The positions of one table, and the values that go with each.
struct Elements<'a> {
    table: &'a Table<'a>,
    inline: Vec<Point>,
    /// A CSV file's name and contents.
    file: Option<(&'a str, Sheet)>,
}

impl<'a> Elements<'a> {
    fn parse(table: &'a Table<'a>, dim: usize) -> Result<Self> {
        table.exclusive(&["at", "file"])?;
        let (inline, file) = match table.get("file") {
            Some(file) => (
                Vec::new(),
                Some((file.text()?, positions::sheet(&file, dim, &COLUMNS)?)),
            ),
            None => (table.require("at")?.points(dim)?, None),
        };
        let elements = Self {
            table,
            inline,
            file,
        };
        if elements.points().is_empty() {
            refuse!("{}.at: there are no points", table.key);
        }
        Ok(elements)
    }

    fn points(&self) -> &[Point] {
        self.file
            .as_ref()
            .map_or(&self.inline, |(_, sheet)| &sheet.points)
    }

    fn origin(&self, index: usize) -> String {
        let key = &self.table.key;
        match &self.file {
            Some((name, sheet)) => format!("{key} ({name} line {})", sheet.lines[index]),
            None if self.inline.len() > 1 => format!("{key}.at[{index}]"),
            None => key.clone(),
        }
    }

    /// The CSV column `name`, which the table's `key` must not also set.
    fn column(&self, name: &str, key: &str) -> Result<Option<&[f64]>> {
        let column = self.file.as_ref().and_then(|(_, sheet)| sheet.column(name));
        match (column, self.table.get(key)) {
            (Some(_), Some(entry)) => {
                Err(entry.error(format_args!("conflicts with the file's column `{name}`")))
            }
            _ => Ok(column),
        }
    }

    /// One value a point: from a column, a list, or one number for all.
    fn values(&self, name: &str) -> Result<Option<Vec<f64>>> {
        if let Some(column) = self.column(name, name)? {
            return Ok(Some(column.to_vec()));
        }
        let count = self.points().len();
        self.table.optional(name, |entry| match entry.items() {
            Ok(items) if items.len() == count => items.iter().map(Entry::number).collect(),
            Ok(_) => Err(entry.expected(format_args!(
                "one number, or one for each of {count} points"
            ))),
            Err(_) => Ok(vec![entry.number()?; count]),
        })
    }

    fn amplitudes(&self) -> Result<Vec<Option<Complex64>>> {
        let column = |name| self.column(name, "amplitude");
        Ok(
            match (column("amplitude")?, column("real")?, column("imag")?) {
                (None, None, None) => {
                    vec![self.table.optional("amplitude", complex)?; self.points().len()]
                }
                (Some(real), None, None) | (None, Some(real), None) => {
                    real.iter().map(|&real| Some(real.into())).collect()
                }
                (None, Some(real), Some(imag)) => real
                    .iter()
                    .zip(imag)
                    .map(|(&real, &imag)| Some(Complex64::new(real, imag)))
                    .collect(),
                _ => refuse!(
                    "{}.file: give a column `amplitude`, or columns `real` and `imag`",
                    self.table.key
                ),
            },
        )
    }
}
