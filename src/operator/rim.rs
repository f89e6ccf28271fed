//! The sparse rows that hold what an interior leaves out.

use rayon::prelude::*;

use super::Sparse;
use super::geometry::{Geometry, ROUNDING};
use super::layout::Layout;
use super::singular::Fringe;
use crate::error::{Result, refuse};
use crate::grid::{Grid, Role, indices};

/// A patch's operator, seen beside its interior.
pub(super) trait Remainder: Sync {
    /// Whether rows with index `i` along `axis` may differ from the interior's.
    fn may_remain(&self, axis: usize, i: usize) -> bool;

    /// Visits (node, coefficient in L, coefficient in the interior) for a row. Terms add up, and those
    /// on the diagonal are left out where the interior has them.
    fn couplings(&self, index: [usize; 3], visit: impl FnMut([usize; 3], f64, f64));
}

/// Sparse rows for some entries of a vector.
#[derive(Clone, Debug)]
pub(super) struct Rows {
    /// Ascending.
    pub entries: Vec<u32>,
    pub rows: Sparse<f64>,
}

impl Rows {
    pub fn new() -> Self {
        Self {
            entries: Vec::new(),
            rows: Sparse::new(),
        }
    }

    pub fn push(&mut self, entry: usize, row: impl IntoIterator<Item = (u32, f64)>) {
        self.entries.push(entry as u32);
        self.rows.push_row(row);
    }

    /// Adds rows that come after all of its own.
    pub fn append(&mut self, later: &Self) {
        self.entries.extend_from_slice(&later.entries);
        self.rows.append(&later.rows);
    }

    /// Multiplies each row by a factor for its entry.
    pub fn scale(&mut self, factor: impl Fn(usize) -> f64) {
        for (&entry, ends) in self.entries.iter().zip(self.rows.starts.windows(2)) {
            let factor = factor(entry as usize);
            (self.rows.values[ends[0]..ends[1]].iter_mut()).for_each(|value| *value *= factor);
        }
    }

    pub fn get(&self, entry: usize) -> Option<impl Iterator<Item = (u32, f64)>> {
        let at = self.entries.binary_search(&(entry as u32)).ok()?;
        Some(self.rows.row(at))
    }

    /// Each interpolated node as a sum over unknowns.
    pub fn of_links(grid: &Grid, layouts: &[Layout]) -> Self {
        let find = |patch: usize, node: usize| {
            let index = grid.patches[patch].index(node);
            (!grid.patches[patch].is_zero(index)).then(|| layouts[patch].entry(index))
        };
        let mut links: Vec<_> = (grid.links.iter())
            .filter_map(|link| Some((find(link.patch, link.node)?, &link.donors)))
            .collect();
        links.sort_unstable_by_key(|link| link.0);
        let mut rows = Self::new();
        for (entry, donors) in links {
            let donors = donors.iter();
            rows.push(
                entry,
                donors.filter_map(|it| Some((find(it.patch, it.node)? as u32, it.value))),
            );
        }
        rows
    }

    /// Appends a patch's rim, with the `links` composed in, and returns the couplings to them.
    pub fn add_rim(
        &mut self,
        geometry: &Geometry,
        operator: &impl Remainder,
        links: &Rows,
    ) -> Result<Vec<Fringe>> {
        let Geometry {
            patch,
            layout,
            grid,
            ..
        } = geometry;
        let remains: Vec<Vec<bool>> = (0..grid.dim)
            .map(|k| {
                (0..patch.shape[k])
                    .map(|i| operator.may_remain(k, i))
                    .collect()
            })
            .collect();
        if patch.roles.is_none() && !remains.iter().flatten().any(|&remains| remains) {
            return Ok(Vec::new());
        }
        let radius = grid.order / 2;
        let beside_overlap = |index: [usize; 3]| {
            let around = |k: usize| {
                index[k].saturating_sub(radius)..patch.shape[k].min(index[k] + radius + 1)
            };
            patch.roles.is_some()
                && indices([0, 1, 2].map(around)).any(|at| patch.role(at) != Role::Solved)
        };
        let slab = |i: usize| {
            let (mut rows, mut row, mut fringe) = (Self::new(), Vec::new(), Vec::new());
            for index in layout.slab(i).filter(|&index| patch.is_unknown(index)) {
                if remains.iter().zip(index).any(|(axis, i)| axis[i]) || beside_overlap(index) {
                    remainder(geometry, operator, links, index, &mut row, &mut fringe)?;
                    if !row.is_empty() {
                        rows.push(layout.entry(index), row.drain(..));
                    }
                }
            }
            Ok((rows, fringe))
        };
        let slabs: Vec<Result<_>> = (0..patch.shape[0]).into_par_iter().map(slab).collect();
        let mut fringes = Vec::new();
        for slab in slabs {
            let (slab, fringe) = slab?;
            fringes.extend(fringe);
            self.append(&slab);
        }
        Ok(fringes)
    }
}

fn remainder(
    geometry: &Geometry,
    operator: &impl Remainder,
    links: &Rows,
    index: [usize; 3],
    row: &mut Vec<(u32, f64)>,
    fringe: &mut Vec<Fringe>,
) -> Result<()> {
    let Geometry { patch, layout, .. } = geometry;
    let (mut largest, mut unsupplied) = (0.0_f64, 0.0_f64);
    operator.couplings(index, |other, whole, interior| {
        largest = largest.max(whole.abs());
        let entry = layout.entry(other);
        if patch.is_unknown(other) {
            if whole != interior {
                row.push((entry as u32, whole - interior));
            }
        } else if let Some(donors) = links.get(entry) {
            row.extend(donors.map(|(donor, value)| (donor, whole * value)));
            fringe.push(Fringe {
                node: entry as u32,
                row: layout.entry(index) as u32,
                value: whole,
            });
        } else if !patch.is_zero(other) {
            unsupplied = unsupplied.max(whole.abs());
        }
    });
    if unsupplied > ROUNDING * largest {
        refuse!(
            "domain: too little overlap at {}: the stencil reaches a node that has no value",
            geometry.place(index)
        );
    }
    merge(row, ROUNDING * largest);
    Ok(())
}

/// Sorts a row, adds up repeated columns and drops what is no larger than `noise`.
pub(super) fn merge(row: &mut Vec<(u32, f64)>, noise: f64) {
    crate::terms::merge(row);
    row.retain(|entry| entry.1.abs() > noise);
}
