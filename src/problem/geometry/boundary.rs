//! The `[boundary]` table.

use super::impedance::{Impedance, Impedances, Surroundings, Wall};
use crate::error::{Result, refuse};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::{Boundary, Condition, Domain};

/// By axis and end, the side's name on a box and on a curved grid.
pub(crate) const SIDES: [[[&str; 2]; 2]; 3] = [
    [["x_min", "r_min"], ["x_max", "r_max"]],
    [["y_min", "s_min"], ["y_max", "s_max"]],
    [["z_min", "t_min"], ["z_max", "t_max"]],
];

/// One wall's condition, and its impedance if it has one.
pub(crate) fn wall(
    entry: &Entry,
    surroundings: &Surroundings,
) -> Result<(Condition, Option<Impedance>)> {
    match entry.table() {
        Ok(_) => Ok((
            Condition::Neumann,
            Some(Impedance::parse(entry, surroundings)?),
        )),
        Err(_) => Ok((entry.condition()?, None)),
    }
}

pub(crate) fn parse(
    table: &Table,
    domain: &Domain,
    dim: usize,
    has_holes: bool,
    surroundings: &Surroundings,
) -> Result<Boundary> {
    table.allow(
        &[
            &["all", "holes", "surface"],
            SIDES.as_flattened().as_flattened(),
        ]
        .concat(),
    )?;
    let read = |entry: &Entry| wall(entry, surroundings);
    let all = table
        .optional("all", read)?
        .unwrap_or((Condition::Dirichlet, None));
    let mut impedances = Impedances::default();
    let mut assign = |wall: Wall, (condition, impedance): (Condition, Option<Impedance>)| {
        impedances
            .0
            .extend(impedance.map(|impedance| (wall, impedance)));
        condition
    };
    let has_sides = !matches!(domain, Domain::Outline(_) | Domain::Overset(_));
    let outer = if has_sides {
        all.0
    } else {
        assign(Wall::Outer, all.clone())
    };
    // Nothing varies along z in 2D, which is what Neumann sides there would give.
    let mut sides = [[Condition::Neumann; 2]; 3];
    sides[..dim].fill([outer; 2]);
    for (axis, ends) in SIDES.iter().enumerate() {
        for (end, names @ [straight, curved]) in ends.iter().enumerate() {
            table.exclusive(names)?;
            let Some(entry) = table.get(straight).or(table.get(curved)) else {
                if has_sides && axis < dim {
                    assign(Wall::Side { axis, end }, all.clone());
                }
                continue;
            };
            match domain {
                _ if axis >= dim => return Err(entry.error("a 2D domain has no such side")),
                Domain::Outline(_) | Domain::Overset(_) => {
                    return Err(entry.error("this domain has no sides; use boundary.all"));
                }
                Domain::Mapped(_) | Domain::Nodes { .. } if table.has(straight) => {
                    let key = &entry.key;
                    table.inputs.warn(format!(
                        "{key} is taken as boundary.{curved}, wherever that side lies"
                    ));
                }
                _ => {}
            }
            sides[axis][end] = assign(Wall::Side { axis, end }, read(&entry)?);
        }
    }
    let holes = match (table.optional("holes", read)?, outer) {
        (Some((Condition::Absorbing, _)), _) => {
            refuse!(
                "boundary.holes: a hole cannot be absorbing; use `dirichlet`, `neumann` or an impedance"
            )
        }
        (None, Condition::Absorbing) => Condition::Dirichlet,
        (holes, _) if has_holes => assign(Wall::Holes, holes.unwrap_or(all)),
        (holes, _) => holes.unwrap_or(all).0,
    };
    Ok(Boundary {
        sides,
        outer,
        holes,
        impedances,
    })
}
