//! Launches project_factors.wgsl and combine_factors.wgsl.

use std::ops::Range;

use super::kernels::{Kernel, SCALAR_QUADS};
use super::launch::{Binding, Launch};
use super::memory::split;
use super::queue::Reduction;
use super::vectors::MODE_TILE;
use super::{Gpu, encode};
use crate::device::{Factors, Pending, View};
use crate::error::{Error, Result};
use crate::operator::VECTOR_ALIGN;

/// Rows that share one load of a right factor.
const ROW_TILE: usize = 8;
/// Keeps an invocation's loop, and so its f32 sum, short.
const MOST_ROWS: usize = 2048;

/// Some terms over some rows. The buffers are padded with zero terms to whole mode tiles.
struct Tile {
    terms: Range<usize>,
    rows: usize,
    /// The first row's entry in the vector.
    start: usize,
    left: wgpu::Buffer,
    right: wgpu::Buffer,
}

pub(super) struct Terms {
    count: usize,
    row_len: usize,
    tiles: Vec<Tile>,
}

impl Terms {
    fn window(&self, tile: &Tile) -> Range<usize> {
        tile.start / VECTOR_ALIGN * VECTOR_ALIGN..tile.start + tile.rows * self.row_len
    }

    fn fields(&self, tile: &Tile, modes: usize) -> Vec<(&'static str, usize)> {
        vec![
            ("origin", tile.start % VECTOR_ALIGN / 4),
            ("rows", tile.rows),
            ("row_len", self.row_len / 4),
            ("modes", modes),
        ]
    }
}

impl Gpu {
    pub(super) fn upload_factors(&self, factors: &Factors) -> Result<Terms> {
        let Factors {
            offset,
            rows,
            row_len,
            ..
        } = *factors;
        let most_rows = ((self.binding_entries - VECTOR_ALIGN) / row_len).min(MOST_ROWS);
        let groups = row_len.div_ceil(4 * self.profile.reduce_workgroup);
        let most_terms = (self.binding_entries / row_len.max(most_rows))
            .min(4 * SCALAR_QUADS)
            .min(self.queue().partial_capacity() / groups);
        if most_terms < MODE_TILE {
            return Err(Error::Device(
                "the compressed modes' factors are too long for this GPU's bindings".into(),
            ));
        }
        let mut tiles = Vec::new();
        for terms in split(0..factors.terms(), most_terms / MODE_TILE * MODE_TILE) {
            let upload = |values: &[f64], len: usize, part: &Range<usize>| {
                let entries = terms
                    .clone()
                    .flat_map(|term| &values[term * len + part.start..term * len + part.end])
                    .copied();
                let padded = entries
                    .chain(std::iter::repeat(0.0))
                    .take(terms.len().next_multiple_of(MODE_TILE) * part.len());
                self.queue().upload(&encode(self.precision, padded))
            };
            let right = upload(&factors.right, row_len, &(0..row_len))?;
            for part in split(0..rows, most_rows) {
                let left = upload(&factors.left, rows, &part)?;
                tiles.push(Tile {
                    terms: terms.clone(),
                    rows: part.len(),
                    start: offset + part.start * row_len,
                    left,
                    right: right.clone(),
                });
            }
        }
        Ok(Terms {
            count: factors.terms(),
            row_len,
            tiles,
        })
    }

    pub(super) fn launch_project_factors(&self, terms: &Terms, v: View) -> Pending {
        let workgroup = self.profile.reduce_workgroup;
        let pending = Pending::new(vec![0.0; terms.count * v.count()]);
        let groups = terms.row_len.div_ceil(4 * workgroup);
        for columns in split(0..v.count(), 1) {
            for tile in &terms.tiles {
                let launch = Launch {
                    kernel: Kernel::ProjectFactors {
                        workgroup,
                        modes: MODE_TILE,
                        columns: 1,
                    },
                    d1: &[],
                    bindings: vec![
                        Binding::whole(2, &tile.left),
                        Binding::whole(3, &tile.right),
                        self.bind(4, v, &columns, &terms.window(tile)),
                    ],
                    fields: terms.fields(tile, tile.terms.len()),
                    scalars: &[],
                    records: Vec::new(),
                    groups: [groups, tile.terms.len().div_ceil(MODE_TILE)],
                    traffic: tile.terms.len() * tile.rows * terms.row_len / 2,
                };
                self.queue().reduce(
                    launch,
                    Reduction {
                        groups,
                        modes: tile.terms.clone(),
                        columns: columns.clone(),
                        result_rows: terms.count,
                    },
                    &pending,
                );
            }
        }
        pending
    }

    pub(super) fn launch_combine_factors(&self, v: View, terms: &Terms, y: &[f64]) {
        let workgroup = self.profile.workgroup;
        for columns in split(0..v.count(), 1) {
            for tile in &terms.tiles {
                self.queue().launch(Launch {
                    kernel: Kernel::CombineFactors {
                        workgroup,
                        rows: ROW_TILE,
                    },
                    d1: &[],
                    bindings: vec![
                        self.bind(1, v, &columns, &terms.window(tile)).written(),
                        Binding::whole(2, &tile.left),
                        Binding::whole(3, &tile.right),
                    ],
                    fields: terms.fields(tile, tile.terms.len()),
                    scalars: &y[columns.start * terms.count..][tile.terms.clone()],
                    records: Vec::new(),
                    groups: [
                        (terms.row_len / 4 * tile.rows.div_ceil(ROW_TILE)).div_ceil(workgroup),
                        1,
                    ],
                    traffic: tile.terms.len() * tile.rows * terms.row_len / 2,
                });
            }
        }
    }
}
