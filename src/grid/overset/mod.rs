//! Overlapping 2D grids: body-fitted patches over a Cartesian background.

use super::{Grid, Patch};
use crate::error::Result;
use crate::problem::Problem;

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
    todo!("{problem:?} {background:?} {spacing} {order} {max_nodes}")
}
