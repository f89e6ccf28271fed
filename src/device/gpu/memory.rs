//! Splits blocks over buffers, and long columns over bindings.
//!
//! A buffer holds as many whole columns as fit in one binding. A column longer than that has a
//! buffer of its own, and kernels see it one window at a time.

use std::ops::Range;

use super::Gpu;
use super::launch::Binding;
use crate::device::{Block, Resident, View};
use crate::error::Result;

/// Columns that share one load of a coefficient.
pub(super) const GROUP: usize = 4;

struct Storage {
    buffers: Vec<wgpu::Buffer>,
    columns_a_buffer: usize,
}

/// A range in pieces of at most `size`.
pub(super) fn split(
    range: Range<usize>,
    size: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    range
        .clone()
        .step_by(size)
        .map(move |start| start..range.end.min(start + size))
}

/// Column ranges of at most `most` that lie in one buffer for each of the views.
pub(super) fn runs(views: &[View], most: usize) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    let mut start = 0;
    while start < views[0].count() {
        let room = views.iter().map(|view| {
            let per_buffer = view.block.storage.get::<Storage>().columns_a_buffer;
            per_buffer - (view.first + start) % per_buffer
        });
        let end = start + room.fold(most.min(views[0].count() - start), usize::min);
        runs.push(start..end);
        start = end;
    }
    runs
}

/// Each run as whole tiles of `tile` columns and then single ones, with the tile's width.
pub(super) fn tiled(
    runs: Vec<Range<usize>>,
    tile: usize,
) -> impl Iterator<Item = (Range<usize>, usize)> {
    runs.into_iter()
        .flat_map(move |run| {
            let middle = run.start + run.len() / tile * tile;
            [(run.start..middle, tile), (middle..run.end, 1)]
        })
        .filter(|(run, _)| !run.is_empty())
}

impl View<'_> {
    /// The entries from one column to the next.
    pub(super) fn stride(self) -> usize {
        self.block.len
    }
}

impl Gpu {
    pub(super) fn allocate_block(&self, len: usize, columns: usize) -> Result<Block> {
        let fit = self.binding_entries / len;
        let columns_a_buffer = if fit >= GROUP {
            fit / GROUP * GROUP
        } else {
            fit.max(1)
        };
        let mut queue = self.queue();
        let buffers = split(0..columns, columns_a_buffer)
            .map(|part| queue.allocate(part.len() * len * self.precision.bytes()));
        let storage = Storage {
            buffers: buffers.collect::<Result<_>>()?,
            columns_a_buffer,
        };
        Ok(Block {
            len,
            columns,
            storage: Resident::new(storage),
        })
    }

    pub(super) fn windows(&self, len: usize) -> impl Iterator<Item = Range<usize>> + Clone {
        split(0..len, self.binding_entries)
    }

    /// Binds from the first entry of the first column to the last entry of the last.
    pub(super) fn bind(
        &self,
        slot: usize,
        view: View,
        columns: &Range<usize>,
        entries: &Range<usize>,
    ) -> Binding {
        let storage = view.block.storage.get::<Storage>();
        let column = view.first + columns.start;
        let start = column % storage.columns_a_buffer * view.stride() + view.offset + entries.start;
        let len = (columns.len() - 1) * view.stride() + entries.end.min(view.len()) - entries.start;
        Binding {
            slot: slot as u32,
            writable: false,
            buffer: storage.buffers[column / storage.columns_a_buffer].clone(),
            offset: (start * self.precision.bytes()) as u64,
            size: (len * self.precision.bytes()) as u64,
        }
    }
}
