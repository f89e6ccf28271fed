//! The `[[domain.patch]]` tables of an overset domain.

use crate::error::{Result, refuse};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::{Condition, Formula};

/// The most patches, copies included.
const MAX_PATCHES: usize = 1000;
const COMMON_KEYS: [&str; 6] = ["kind", "name", "boundary", "refine", "shifts", "mirror"];

/// One `[[domain.patch]]`, or one copy of it.
#[derive(Clone, Debug)]
pub(crate) struct PatchRequest {
    pub name: String,
    /// Where it was written, for errors.
    pub key: String,
    pub shape: PatchShape,
    /// By axis, then low and high end. A collar's first axis runs along its path.
    pub sides: [[PatchSide; 2]; 2],
    /// The grid's spacing over this patch's.
    pub refine: f64,
    /// Added to every position, before `signs` multiplies it.
    pub shift: [f64; 2],
    pub signs: [f64; 2],
}

#[derive(Clone, Debug)]
pub(crate) enum PatchShape {
    Box {
        min: [f64; 2],
        max: [f64; 2],
    },
    /// Formulas in r, s ∈ [−1, 1].
    Mapped {
        x: Formula,
        y: Formula,
        periodic: [bool; 2],
    },
    Collar {
        path: Vec<Step>,
        /// Whether the domain lies to the left of the path.
        left: bool,
        /// The outer cells' thickness over that of the cells at the wall, at least.
        stretch: f64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PatchSide {
    Overlap,
    /// None takes `boundary.all`.
    Wall(Option<Condition>),
}

/// One item of a collar's path.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub key: String,
    pub stroke: Stroke,
    /// The radius that rounds the corner where this step ends.
    pub round: Option<f64>,
}

#[derive(Clone, Debug)]
pub(crate) enum Stroke {
    /// A straight line; as the first step, the start.
    Line { to: [f64; 2] },
    Arc {
        to: [f64; 2],
        center: [f64; 2],
        clockwise: bool,
    },
    /// A straight line leads to its start.
    Formulas {
        x: Formula,
        y: Formula,
        range: [f64; 2],
    },
}

/// Reads the patches, in rising priority. There is at least one.
pub(crate) fn parse(tables: &[Table]) -> Result<Vec<PatchRequest>> {
    let mut patches: Vec<PatchRequest> = Vec::new();
    for (number, table) in tables.iter().enumerate() {
        for patch in copies(table, patch(table, number)?)? {
            if patches.iter().any(|other| other.name == patch.name) {
                refuse!("{}.name: two patches are named {:?}", table.key, patch.name);
            }
            if patches.len() == MAX_PATCHES {
                refuse!("{}: the limit is {MAX_PATCHES} patches", table.key);
            }
            patches.push(patch);
        }
    }
    Ok(patches)
}

fn patch(table: &Table, number: usize) -> Result<PatchRequest> {
    type Reader = fn(&Table) -> Result<(PatchShape, [[PatchSide; 2]; 2])>;
    let kinds: [(_, (Reader, &[&str])); 3] = [
        ("box", (cartesian, &["min", "max"])),
        ("mapped", (mapped, &["x", "y", "periodic"])),
        ("collar", (collar, &["path", "side", "round", "stretch"])),
    ];
    let (read, keys) = table.require("kind")?.choice(&kinds)?;
    table.allow(&[&COMMON_KEYS, keys].concat())?;
    let (shape, sides) = read(table)?;
    let refine = table.optional("refine", |entry| within(entry, 0.25, 64.0))?;
    Ok(PatchRequest {
        name: (table.optional("name", name)?).unwrap_or_else(|| format!("patch-{number}")),
        key: table.key.clone(),
        shape,
        sides,
        refine: refine.unwrap_or(1.0),
        shift: [0.0; 2],
        signs: [1.0; 2],
    })
}

/// Names are printed and drawn, but name no file, so they need only be visible and on one line.
fn name(entry: &Entry) -> Result<String> {
    let text = entry.text()?;
    // Line breaks, changes of writing direction, and what XML forbids.
    let is_hidden = |c: char| {
        c.is_control()
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    if text.trim().is_empty() || text.chars().count() > 40 || text.contains(is_hidden) {
        return Err(entry.expected("1 to 40 printable characters"));
    }
    Ok(text.to_owned())
}

fn within(entry: &Entry, low: f64, high: f64) -> Result<f64> {
    match entry.number()? {
        number if (low..=high).contains(&number) => Ok(number),
        _ => Err(entry.expected(format_args!("a number from {low} to {high}"))),
    }
}

fn pair(entry: &Entry) -> Result<[f64; 2]> {
    entry.point(2).map(|[x, y, _]| [x, y])
}

fn formulas(table: &Table, variables: &[&str]) -> Result<(Formula, Formula)> {
    let read = |key| table.require(key)?.formula(variables);
    Ok((read("x")?, read("y")?))
}

/// The named sides' settings. A side left out takes that of `group`, if there is one.
fn sides<const N: usize>(
    table: &Table,
    names: [&str; N],
    group: &str,
) -> Result<[Option<PatchSide>; N]> {
    let boundary = table.table("boundary")?;
    boundary.allow(&[&[group], &names[..]].concat())?;
    let read = |entry: &Entry| {
        entry.choice(&[
            ("overlap", PatchSide::Overlap),
            ("wall", PatchSide::Wall(None)),
            ("dirichlet", PatchSide::Wall(Some(Condition::Dirichlet))),
            ("neumann", PatchSide::Wall(Some(Condition::Neumann))),
        ])
    };
    let mut sides = [boundary.optional(group, read)?; N];
    for (side, name) in sides.iter_mut().zip(names) {
        *side = boundary.optional(name, read)?.or(*side);
    }
    Ok(sides)
}

fn four_sides(table: &Table, names: [&str; 4]) -> Result<[[PatchSide; 2]; 2]> {
    let [a, b, c, d] = sides(table, names, "all")?.map(|side| side.unwrap_or(PatchSide::Overlap));
    Ok([[a, b], [c, d]])
}

fn cartesian(table: &Table) -> Result<(PatchShape, [[PatchSide; 2]; 2])> {
    let upper = table.require("max")?;
    let (min, max) = (pair(&table.require("min")?)?, pair(&upper)?);
    if min[0] >= max[0] || min[1] >= max[1] {
        return Err(upper.error("each coordinate must be greater than that of `min`"));
    }
    let sides = four_sides(table, ["x_min", "x_max", "y_min", "y_max"])?;
    Ok((PatchShape::Box { min, max }, sides))
}

fn mapped(table: &Table) -> Result<(PatchShape, [[PatchSide; 2]; 2])> {
    let (x, y) = formulas(table, &["r", "s"])?;
    let names = [["r_min", "r_max"], ["s_min", "s_max"]];
    let mut sides = four_sides(table, [names[0][0], names[0][1], names[1][0], names[1][1]])?;
    let mut periodic = [false; 2];
    if let Some(axis) = table.optional("periodic", |entry| entry.choice(&[("r", 0), ("s", 1)]))? {
        let boundary = table.table("boundary")?;
        if let Some(entry) = names[axis].iter().find_map(|name| boundary.get(name)) {
            return Err(entry.error("a periodic axis has no sides"));
        }
        (periodic[axis], sides[axis]) = (true, [PatchSide::Overlap; 2]);
    }
    Ok((PatchShape::Mapped { x, y, periodic }, sides))
}

fn collar(table: &Table) -> Result<(PatchShape, [[PatchSide; 2]; 2])> {
    let [start, end, mut wall] = sides(table, ["start", "end", "path"], "ends")?;
    match table.table("boundary")?.get("path") {
        Some(entry) if wall == Some(PatchSide::Overlap) => {
            return Err(entry.error("a collar's path is always a wall"));
        }
        Some(_) => {}
        None => wall = None,
    }
    let round = table.optional("round", Entry::positive)?;
    let items = table.require("path")?.items()?;
    let path = items.iter().map(|item| step(item, round));
    let side = |entry: &Entry| entry.choice(&[("left", true), ("right", false)]);
    let stretch = table.optional("stretch", |entry| within(entry, 1.0, 1000.0))?;
    let shape = PatchShape::Collar {
        path: path.collect::<Result<_>>()?,
        left: table.optional("side", side)?.unwrap_or(true),
        stretch: stretch.unwrap_or(1.0),
    };
    let ends = [start, end].map(|side| side.unwrap_or(PatchSide::Overlap));
    let wall = wall.unwrap_or(PatchSide::Wall(None));
    Ok((shape, [ends, [wall, PatchSide::Overlap]]))
}

fn step(entry: &Entry, round: Option<f64>) -> Result<Step> {
    let key = entry.key.clone();
    if !entry.value.is_table() {
        let stroke = Stroke::Line { to: pair(entry)? };
        return Ok(Step { key, stroke, round });
    }
    let table = entry.table()?;
    let stroke = if table.has("x") || table.has("y") {
        table.allow(&["x", "y", "t", "round"])?;
        let (x, y) = formulas(&table, &["t"])?;
        let limits = table.require("t")?;
        let range = match &limits.items()?[..] {
            [first, last] => [first.number()?, last.number()?],
            _ => return Err(limits.expected("the first and the last value of t")),
        };
        Stroke::Formulas { x, y, range }
    } else {
        table.allow(&["to", "center", "clockwise", "round"])?;
        let to = pair(&table.require("to")?)?;
        match table.optional("clockwise", Entry::flag)? {
            None if !table.has("center") => Stroke::Line { to },
            clockwise => Stroke::Arc {
                to,
                center: pair(&table.require("center")?)?,
                clockwise: clockwise.unwrap_or(false),
            },
        }
    };
    let round = table.optional("round", Entry::positive)?.or(round);
    Ok(Step { key, stroke, round })
}

/// The patch and its shifted copies, then the mirror images of all of those.
fn copies(table: &Table, patch: PatchRequest) -> Result<Vec<PatchRequest>> {
    let shifts = table.optional("shifts", |entry| entry.points(2))?;
    let mut all = vec![patch.clone()];
    for &[x, y, _] in shifts.iter().flatten().take(MAX_PATCHES) {
        all.push(PatchRequest {
            shift: [x, y],
            ..patch.clone()
        });
    }
    let mirrors = table.get("mirror").map(|entry| entry.one_or_many());
    let mut mirrored = [false; 2];
    for entry in mirrors.iter().flatten() {
        let axis = entry.choice(&[("x", 0), ("y", 1)])?;
        if std::mem::replace(&mut mirrored[axis], true) {
            return Err(entry.error("this axis is listed twice"));
        }
        let count = all.len();
        all.extend_from_within(..);
        all[count..]
            .iter_mut()
            .for_each(|copy| copy.signs[axis] = -1.0);
    }
    if all.len() > 1 {
        for (number, copy) in all.iter_mut().enumerate() {
            copy.name = format!("{}-{number}", patch.name);
        }
    }
    Ok(all)
}
