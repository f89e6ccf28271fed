//! The `[boundary]` table.

use super::entry::Entry;
use super::table::Table;
use super::{Boundary, Condition, Domain};
use crate::error::{Result, refuse};

/// By axis and end, the side's name on a box and on a curved grid.
const SIDES: [[[&str; 2]; 2]; 3] = [
    [["x_min", "r_min"], ["x_max", "r_max"]],
    [["y_min", "s_min"], ["y_max", "s_max"]],
    [["z_min", "t_min"], ["z_max", "t_max"]],
];

pub(super) fn parse(table: &Table, domain: &Domain, dim: usize) -> Result<Boundary> {
    table.allow(&[&["all", "holes"], SIDES.as_flattened().as_flattened()].concat())?;
    let outer = table
        .optional("all", Entry::condition)?
        .unwrap_or(Condition::Dirichlet);
    // Nothing varies along z in 2D, which is what Neumann sides there would give.
    let mut sides = [[Condition::Neumann; 2]; 3];
    sides[..dim].fill([outer; 2]);
    for (axis, ends) in SIDES.iter().enumerate() {
        for (end, names @ [straight, curved]) in ends.iter().enumerate() {
            table.exclusive(names)?;
            let Some(entry) = table.get(straight).or(table.get(curved)) else {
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
            sides[axis][end] = entry.condition()?;
        }
    }
    let holes = match (table.optional("holes", Entry::condition)?, outer) {
        (Some(Condition::Absorbing), _) => {
            refuse!("boundary.holes: a hole cannot be absorbing; use `dirichlet` or `neumann`")
        }
        (None, Condition::Absorbing) => Condition::Dirichlet,
        (holes, _) => holes.unwrap_or(outer),
    };
    Ok(Boundary {
        sides,
        outer,
        holes,
    })
}
