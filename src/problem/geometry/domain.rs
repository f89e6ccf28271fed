//! The `[domain]` table and its holes.

use super::{curve, nodes, patch};
use crate::error::{Result, refuse};
use crate::problem::keys::table::Table;
use crate::problem::{Curve, Domain, Format};

type Reader = fn(&Table, Format) -> Result<(Domain, usize)>;

const KINDS: [(&str, Option<Reader>); 7] = [
    ("box", Some(|table, _| cuboid(table))),
    ("mapped", Some(|table, _| mapped(table))),
    ("grid", Some(|table, _| nodes::parse(table))),
    ("disk", Some(|table, _| disk(table))),
    ("outline", Some(outline)),
    ("overset", Some(|table, _| overset(table))),
    ("mesh", None),
];

/// The domain and its dimension. None for a mesh, which is walls in a box.
pub(crate) fn parse(table: &Table, format: Format) -> Result<Option<(Domain, usize)>> {
    if table.entries.is_none() {
        refuse!("the [domain] table is missing");
    }
    let read = table.optional("kind", |kind| kind.choice(&KINDS))?;
    read.unwrap_or(KINDS[0].1)
        .map(|read| read(table, format))
        .transpose()
}

pub(crate) fn holes(domain: &Table, dim: usize, format: Format) -> Result<Vec<Curve>> {
    let tables = domain.tables("hole")?;
    if dim == 3 && !tables.is_empty() {
        refuse!("domain.hole: holes need a 2D domain");
    }
    let hole = |table: &Table| {
        table
            .allow(&curve::KEYS)
            .and_then(|()| curve::parse(table, format))
    };
    tables.iter().map(hole).collect()
}

fn cuboid(table: &Table) -> Result<(Domain, usize)> {
    table.allow(&["kind", "min", "max", "hole"])?;
    let (low, high) = (table.require("min")?, table.require("max")?);
    let dim = low.items().map_or(0, |items| items.len());
    if !(2..=3).contains(&dim) {
        return Err(low.expected("2 or 3 coordinates"));
    }
    let (min, max) = (low.point(dim)?, high.point(dim)?);
    for (axis, (min, max)) in min.iter().zip(max).enumerate().take(dim) {
        if max <= *min {
            refuse!(
                "domain.max[{axis}] = {max:?} must be greater than domain.min[{axis}] = {min:?}"
            );
        }
        if !(1e-30..=1e30).contains(&(max - min)) {
            refuse!(
                "domain.max[{axis}]: the side is {:e} long; the limits are 1e-30 and 1e30",
                max - min
            );
        }
    }
    Ok((Domain::Box { min, max }, dim))
}

fn mapped(table: &Table) -> Result<(Domain, usize)> {
    table.allow(&["kind", "x", "y", "z"])?;
    let dim = if table.has("z") { 3 } else { 2 };
    let formula = |axis: &&str| table.require(axis)?.formula(&["r", "s", "t"][..dim]);
    let formulas = ["x", "y", "z"][..dim].iter().map(formula);
    Ok((Domain::Mapped(formulas.collect::<Result<_>>()?), dim))
}

fn disk(table: &Table) -> Result<(Domain, usize)> {
    table.allow(&["kind", "radius", "center", "hole"])?;
    Ok((Domain::Outline(curve::circle(table)?), 2))
}

fn outline(table: &Table, format: Format) -> Result<(Domain, usize)> {
    table.allow(&[&["kind", "hole"], &curve::KEYS[..]].concat())?;
    Ok((Domain::Outline(curve::parse(table, format)?), 2))
}

fn overset(table: &Table) -> Result<(Domain, usize)> {
    table.allow(&["kind", "patch"])?;
    let patches = table.tables("patch")?;
    if patches.is_empty() {
        refuse!("an overset domain needs at least one [[domain.patch]]");
    }
    Ok((Domain::Overset(patch::parse(&patches)?), 2))
}
