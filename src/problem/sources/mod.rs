//! The `[[source]]` tables.

pub(super) mod reversal;
pub(super) mod spectrum;
pub(super) mod transducer;

use num_complex::Complex64;

use super::geometry::positions::{self, distance};
use super::geometry::vector::{difference, length};
use super::keys::entry::Entry;
use super::keys::table::Table;
use super::medium::scalar::Allowed;
use super::read::csv::Rows;
use super::read::{MAX_DATA_BYTES, gathers};
use super::{Amplitude, Point, Scalar, Source, SourceShape, SourceTerm, Transducer, Walls};
use crate::error::{Result, refuse};
use crate::problem::geometry::extent::Extent;
use spectrum::Strength;
use transducer::Face;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Gaussian,
    Point,
    Field,
    Plane,
    Piston,
    Ring,
    Bowl,
    Rectangle,
    Wall,
}

const KINDS: [(&str, Kind); 9] = [
    ("gaussian", Kind::Gaussian),
    ("point", Kind::Point),
    ("field", Kind::Field),
    ("plane", Kind::Plane),
    ("piston", Kind::Piston),
    ("ring", Kind::Ring),
    ("bowl", Kind::Bowl),
    ("rectangle", Kind::Rectangle),
    ("wall", Kind::Wall),
];
const COMMON_KEYS: [&str; 3] = ["kind", "phase", "delay"];
const PLACED_KEYS: [&str; 7] = [
    "at",
    "file",
    "weight",
    "combine",
    "focus",
    "focus_speed",
    "focus_by",
];
const COMMON_COLUMNS: [&str; 5] = ["real", "imag", "weight", "phase", "delay"];
/// The columns of a transducer's direction.
const NORMAL: [&str; 3] = ["nx", "ny", "nz"];

impl Kind {
    /// The keys that may have a value for each element, and so be columns too. The first is the strength.
    fn measures(self) -> &'static [&'static str] {
        match self {
            Self::Gaussian | Self::Point => &["amplitude", "width"],
            Self::Field | Self::Plane => &["amplitude"],
            Self::Wall => &["pressure", "velocity"],
            Self::Piston => &["pressure", "diameter"],
            Self::Ring | Self::Bowl => &["pressure", "diameter", "inner_diameter"],
            Self::Rectangle => &["pressure", "width", "height"],
        }
    }

    /// Its keys besides those and the common ones.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Gaussian | Self::Bowl => &[],
            Self::Point => &["volume_velocity"],
            Self::Wall => &["surface"],
            Self::Field => &["values", "imag"],
            Self::Plane | Self::Piston | Self::Ring => &["direction"],
            Self::Rectangle => &["direction", "along"],
        }
    }
}

/// The right-hand sides of one table.
pub(super) fn parse(
    table: &Table,
    extent: &Extent,
    speed: &Scalar,
    walls: Option<&Walls>,
    omegas: &[f64],
) -> Result<Vec<Source>> {
    let kind = table
        .optional("kind", |kind| kind.choice(&KINDS))?
        .unwrap_or(Kind::Gaussian);
    let placing = match kind {
        Kind::Field | Kind::Wall => &[][..],
        Kind::Plane => &["weight", "combine"],
        _ => &PLACED_KEYS,
    };
    table.allow(&[&COMMON_KEYS, kind.measures(), kind.keys(), placing].concat())?;
    match kind {
        Kind::Field => Ok(vec![field(table, extent, omegas)?]),
        Kind::Wall => Ok(vec![wall(table, walls, omegas)?]),
        _ => of_elements(table, kind, extent.dim, speed, omegas),
    }
}

impl SourceTerm {
    pub(super) fn is_complex(&self) -> bool {
        matches!(
            self.shape,
            SourceShape::Transducer(_) | SourceShape::Plane { .. } | SourceShape::Wall { .. }
        ) || self.amplitude.is_velocity
            || self
                .amplitude
                .spectrum
                .as_ref()
                .is_some_and(|it| it.is_complex())
            || self.delay != 0.0
            || self.amplitude.unwrap_or(Complex64::ONE).im != 0.0
    }
}

impl Amplitude {
    fn new(strength: Option<Strength>, factor: Complex64, is_velocity: bool) -> Self {
        Self {
            stated: strength.as_ref().map(|it| it.number),
            spectrum: strength.and_then(|it| it.spectrum),
            factor,
            is_velocity,
        }
    }
}

/// The factor of `phase`, and the `delay`.
fn timing(table: &Table) -> Result<(Complex64, f64)> {
    let number = |key| {
        table
            .optional(key, Entry::number)
            .map(Option::unwrap_or_default)
    };
    Ok((Complex64::cis(number("phase")?), number("delay")?))
}

fn wall(table: &Table, walls: Option<&Walls>, omegas: &[f64]) -> Result<Source> {
    let surface = table.require("surface")?;
    table.exclusive(&["pressure", "velocity"])?;
    let Some(strength) = table.get("pressure").or(table.get("velocity")) else {
        refuse!(
            "{}: give the wall's `velocity`, or the `pressure` that it sends",
            table.key
        );
    };
    let ((factor, delay), is_pressure) = (timing(table)?, table.has("pressure"));
    let parts = walls.expect("a surface makes walls").driven(&surface)?;
    let term = SourceTerm {
        shape: SourceShape::Wall { parts, is_pressure },
        amplitude: Amplitude::new(
            Some(Strength::parse(&strength, omegas)?),
            factor,
            !is_pressure,
        ),
        delay,
    };
    Ok(Source {
        origin: table.key.clone(),
        terms: vec![term],
    })
}

fn field(table: &Table, extent: &Extent, omegas: &[f64]) -> Result<Source> {
    let (dim, values) = (extent.dim, table.require("values")?);
    let (real, mut imag) = Scalar::parse_complex(&values, dim, &[], Allowed::Finite)?;
    if let Scalar::Samples(samples) = &real {
        samples.sampling.check_place(&values, extent);
    }
    if let Some(entry) = table.get("imag") {
        if !imag.simplified().is_zero() {
            return Err(entry.error("`values` is complex already"));
        }
        imag = Scalar::parse(&entry, dim, Allowed::Finite)?;
    }
    let [real, imag] = [real, imag].map(|part| match part {
        Scalar::Samples(samples) => Scalar::Samples(samples.amid_zeros()).simplified(),
        part => part,
    });
    let stated = table.optional("amplitude", |entry| Strength::parse(entry, omegas))?;
    let (turn, delay) = timing(table)?;
    let term = |values, factor| SourceTerm {
        shape: SourceShape::Field(values),
        amplitude: Amplitude::new(stated.clone(), factor, false),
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

/// Any kind but a field, at one position or many.
fn of_elements(
    table: &Table,
    kind: Kind,
    dim: usize,
    speed: &Scalar,
    omegas: &[f64],
) -> Result<Vec<Source>> {
    let elements = Elements::parse(table, kind, dim)?;
    table.exclusive(&["amplitude", "volume_velocity"])?;
    let is_velocity = table.has("volume_velocity");
    let key = if is_velocity {
        "volume_velocity"
    } else {
        kind.measures()[0]
    };
    let amplitudes = elements.amplitudes(key, omegas)?;
    let weights = elements.values("weight")?;
    let phases = elements.values("phase")?;
    let delays = elements.values("delay")?;
    let shapes = shapes(&elements, kind, dim)?;
    let combine = table.optional("combine", Entry::flag)?;
    // A bowl has a focus whether or not it is part of an array.
    let is_focused = table.has("focus") && !(kind == Kind::Bowl && combine == Some(false));
    let is_reversed = reversal::focus(table, dim)?.is_some();
    if is_reversed && !is_focused {
        refuse!("{}: `focus_by` conflicts with `combine = false`", table.key);
    }
    let focusing = match is_reversed || kind == Kind::Bowl && (!is_focused || shapes.len() == 1) {
        true => None,
        false => focusing_delays(table, elements.points(), dim, speed)?,
    };

    let mut sources = Vec::new();
    for (index, shape) in shapes.into_iter().enumerate() {
        let own = |values: &Option<Vec<f64>>| values.as_ref().map(|values| values[index]);
        let origin = elements.origin(index);
        if matches!(shape, SourceShape::Transducer(_)) && amplitudes[index].is_none() {
            refuse!("`{}.pressure` is missing", table.key);
        }
        let term = SourceTerm {
            shape,
            amplitude: Amplitude::new(
                amplitudes[index].clone(),
                Complex64::from_polar(own(&weights).unwrap_or(1.0), own(&phases).unwrap_or(0.0)),
                is_velocity,
            ),
            delay: own(&delays).unwrap_or(0.0) + own(&focusing).unwrap_or(0.0),
        };
        sources.push(Source {
            origin,
            terms: vec![term],
        });
    }
    match (combine, is_focused) {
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

/// One for each element.
fn shapes(elements: &Elements, kind: Kind, dim: usize) -> Result<Vec<SourceShape>> {
    let table = elements.table;
    let sizes: Vec<_> = (kind.measures()[1..].iter())
        .map(|key| elements.values(key))
        .collect::<Result<_>>()?;
    let directions = elements.directions(kind, dim)?;
    let along = table.optional("along", |along| unit(along.point(dim)?, &along.key))?;
    let focus = table.optional("focus", |focus| focus.point(dim))?;
    let shape = |(index, &at): (usize, &Point)| {
        let origin = elements.origin(index);
        let size = |n: usize| match sizes[n].as_ref().map(|sizes| sizes[index]) {
            Some(size @ ..=0.0) if !(size == 0.0 && kind.measures()[n + 1] == "inner_diameter") => {
                refuse!(
                    "{origin}: `{}` must be positive, not {size}",
                    kind.measures()[n + 1]
                )
            }
            size => Ok(size),
        };
        let required = |n: usize| match size(n)? {
            Some(size) => Ok(size),
            None => refuse!("`{}.{}` is missing", table.key, kind.measures()[n + 1]),
        };
        let round = |inner: f64, curvature: f64| match required(0)? {
            outer if inner >= outer => {
                refuse!("{origin}: `inner_diameter` must be less than `diameter`")
            }
            outer if outer * curvature > 2.0 + 1e-9 => refuse!(
                "{origin}: the `diameter` {outer} is more than twice the distance from `at` to `focus`, {}; check their units",
                (1.0 / curvature) as f32
            ),
            outer => Ok(Face::Round {
                radii: [inner / 2.0, outer / 2.0],
                curvature,
            }),
        };
        let face = match kind {
            Kind::Point if sizes[0].is_some() => refuse!("{origin}: a point source has no `width`"),
            Kind::Point => return Ok(SourceShape::Point { at }),
            Kind::Gaussian => {
                return Ok(SourceShape::Gaussian {
                    at,
                    width: size(0)?,
                });
            }
            Kind::Plane | Kind::Field | Kind::Wall => {
                return Ok(SourceShape::Plane {
                    direction: unit(at, &origin)?,
                });
            }
            Kind::Piston => round(0.0, 0.0)?,
            Kind::Ring => round(required(1)?, 0.0)?,
            Kind::Bowl => {
                let radius = distance(at, table.require("focus")?.point(dim)?);
                round(size(1)?.unwrap_or(0.0), 1.0 / radius)?
            }
            Kind::Rectangle => Face::Rectangle {
                sides: [required(0)?, if dim == 2 { 0.0 } else { required(1)? }],
            },
        };
        let facing = match (&directions, focus) {
            (Some(directions), _) => directions[index],
            (None, Some(focus)) => difference(focus, at),
            (None, None) => refuse!(
                "`{}.direction` is missing; or give a `focus` to face",
                table.key
            ),
        };
        match Transducer::new(at, unit(facing, &origin)?, along, face, dim) {
            Some(transducer) => Ok(SourceShape::Transducer(transducer)),
            None => refuse!("{origin}: `along` must lie across `direction`"),
        }
    };
    elements.points().iter().enumerate().map(shape).collect()
}

fn unit(direction: Point, origin: &str) -> Result<Point> {
    match length(direction) {
        size if size.is_normal() => Ok(direction.map(|x| x / size)),
        _ => refuse!("{origin}: the direction has no length"),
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

/// The positions of one table, and the values that go with each.
struct Elements<'a> {
    table: &'a Table<'a>,
    /// The key that lists them: `at`, or for plane waves `direction`.
    key: &'static str,
    inline: Vec<Point>,
    /// A CSV file's name and contents.
    file: Option<(&'a str, Rows)>,
}

impl<'a> Elements<'a> {
    fn parse(table: &'a Table<'a>, kind: Kind, dim: usize) -> Result<Self> {
        let key = if kind == Kind::Plane {
            "direction"
        } else {
            "at"
        };
        let normal = if kind.keys().contains(&"direction") {
            &NORMAL[..dim]
        } else {
            &[]
        };
        let columns = [kind.measures(), &COMMON_COLUMNS, normal].concat();
        table.exclusive(&["at", "file"])?;
        let (inline, file) = match table.get("file") {
            Some(file) if gathers::is_named(file.text()?) => {
                let gathers = file.file(MAX_DATA_BYTES, |bytes| gathers::read(bytes, dim))?;
                (
                    gathers::distinct(gathers.traces.iter().map(|it| it.source)).0,
                    None,
                )
            }
            Some(file) => (
                Vec::new(),
                Some((file.text()?, positions::sheet(&file, dim, &columns)?)),
            ),
            None => (table.require(key)?.points(dim)?, None),
        };
        let elements = Self {
            table,
            key,
            inline,
            file,
        };
        if elements.points().is_empty() {
            refuse!("{}.{key}: there are no points", table.key);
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
            None if self.inline.len() > 1 => format!("{key}.{}[{index}]", self.key),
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

    /// The way that each transducer faces, from columns, a list, or one for all.
    fn directions(&self, kind: Kind, dim: usize) -> Result<Option<Vec<Point>>> {
        let count = self.points().len();
        let columns = NORMAL[..dim]
            .iter()
            .map(|name| self.column(name, "direction"));
        let columns: Vec<_> = columns
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect();
        let of_row = |row| [0, 1, 2].map(|k| columns.get(k).map_or(0.0, |column| column[row]));
        match (columns.len(), self.table.get("direction")) {
            (0, Some(entry)) if kind != Kind::Plane => match entry.points(dim)? {
                each if each.len() == count => Ok(Some(each)),
                one if one.len() == 1 => Ok(Some(vec![one[0]; count])),
                _ => Err(entry.expected(format_args!(
                    "one direction, or one for each of {count} points"
                ))),
            },
            (0, _) => Ok(None),
            (found, _) if found == dim => Ok(Some((0..count).map(of_row).collect())),
            _ => refuse!(
                "{}.file: a direction takes the columns {}",
                self.table.key,
                NORMAL[..dim].join(", ")
            ),
        }
    }

    /// `key` is `amplitude` or `pressure`.
    fn amplitudes(&self, key: &str, omegas: &[f64]) -> Result<Vec<Option<Strength>>> {
        let column = |name| self.column(name, key);
        Ok(match (column(key)?, column("real")?, column("imag")?) {
            (None, None, None) => {
                vec![
                    self.table
                        .optional(key, |entry| Strength::parse(entry, omegas))?;
                    self.points().len()
                ]
            }
            (Some(real), None, None) | (None, Some(real), None) => real
                .iter()
                .map(|&real| Some(Complex64::from(real).into()))
                .collect(),
            (None, Some(real), Some(imag)) => real
                .iter()
                .zip(imag)
                .map(|(&real, &imag)| Some(Complex64::new(real, imag).into()))
                .collect(),
            _ => refuse!(
                "{}.file: give a column `{key}`, or columns `real` and `imag`",
                self.table.key
            ),
        })
    }
}
