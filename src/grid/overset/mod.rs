//! Overlapping 2D grids: body-fitted patches over a Cartesian background.
//!
//! The steps are those of Chesshire and Henshaw (J. Comput. Phys. 90, 1990): lay out the patches,
//! cut holes, find donors and trim the overlap.

mod arrangement;
mod cells;
mod collar;
mod connect;
mod cut;
mod donors;
mod draft;
mod path;
mod plane;
mod polygon;
mod refine;
#[cfg(test)]
mod tests;
mod trace;
mod walls;

use std::cell::Cell;

use super::{Grid, Patch};
use crate::error::{Error, GridFault, Result, refuse};
use crate::problem::Problem;
use arrangement::Arrangement;
pub(super) use arrangement::LEAST_ACROSS;
use connect::Connection;
use donors::Donors;
use draft::Draft;

/// The grid of an outline, a box with holes, or a list of patches, at the target `spacing`.
///
/// `background` is the box's own patch, layer included, where the domain is a box.
pub(super) fn build(
    problem: &Problem,
    background: Option<Patch>,
    spacing: f64,
    order: usize,
    max_nodes: u64,
) -> Result<Grid> {
    if order > 4 {
        refuse!("grid.order: overset grids have orders 2 and 4, not {order}");
    }
    let budget = Budget::new(max_nodes);
    let arrangement = Arrangement::new(problem, background, spacing, &budget)?;
    let (drafts, collars) = arrangement.drafts(order)?;
    let donors = Donors::new(&drafts, order);
    let attempt = |everywhere: bool| {
        let needs = refine::needs(&donors, &collars, everywhere);
        if needs.is_empty() {
            return connect(&donors);
        }
        let drafts = refine::refined(&drafts, &needs, &Budget::new(max_nodes))?;
        connect(&Donors::new(&drafts, order))
    };
    // Refining only where donors are missing keeps cells large, and is nearly always enough.
    match attempt(false) {
        Err(Error::Overlap(_)) => attempt(true),
        result => result,
    }
}

fn connect(donors: &Donors) -> Result<Grid> {
    let connection = Connection::new(donors);
    let orphans: Vec<_> = connection.orphans().collect();
    if !orphans.is_empty() {
        return Err(fault(donors.drafts, &orphans));
    }
    let grid = connection.grid();
    if grid.patches.is_empty() {
        refuse!(
            "domain.patch: the walls leave no node inside the domain; check which way they face"
        );
    }
    Ok(grid)
}

fn fault(drafts: &[Draft], orphans: &[(usize, usize)]) -> Error {
    let position =
        |&(patch, node): &(usize, usize)| drafts[patch].position(drafts[patch].index(node));
    let message = format!(
        "domain: too little overlap at {}: no patch can interpolate this node of patch \"{}\" \
         (orphan points in all: {}); widen the patches there, close the wall, or lower grid.spacing",
        plane::show(position(&orphans[0])),
        drafts[orphans[0].0].name,
        orphans.len()
    );
    let patches = drafts
        .iter()
        .map(|draft| (draft.name.clone(), draft.lines()));
    Error::Overlap(Box::new(GridFault {
        message,
        positions: orphans.iter().map(position).map(plane::pair).collect(),
        patches: patches.collect(),
    }))
}

/// Counts nodes before they are allocated.
struct Budget {
    limit: u64,
    spent: Cell<f64>,
}

impl Budget {
    fn new(limit: u64) -> Self {
        Self {
            limit,
            spent: Cell::new(0.0),
        }
    }

    fn allow(&self, nodes: f64) -> Result<()> {
        let (nodes, limit) = (self.spent.get() + nodes, self.limit);
        if nodes > limit as f64 || nodes.is_nan() {
            refuse!(
                "grid: the patches need {nodes:.2e} nodes or more, and memory holds {limit}; \
                 raise grid.spacing"
            );
        }
        Ok(())
    }

    fn spend(&self, nodes: f64) -> Result<()> {
        self.allow(nodes)?;
        self.spent.set(self.spent.get() + nodes);
        Ok(())
    }
}
