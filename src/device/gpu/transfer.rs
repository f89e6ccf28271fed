//! Moves columns between the host's f64 and the device.
//!
//! Conversions run in parallel, and never under the queue's lock: a thread of the pool may be
//! waiting for it.

use std::ops::Range;

use rayon::prelude::*;

use super::Gpu;
use super::memory::split;
use super::queue::TRANSFER_BYTES;
use crate::device::View;
use crate::device::real::Real;
use crate::error::Result;

const VALUES_A_TASK: usize = 1 << 14;

fn pieces<T>(column: View) -> impl Iterator<Item = Range<usize>> {
    assert_eq!(column.count(), 1);
    split(0..column.len(), TRANSFER_BYTES / size_of::<T>())
}

impl Gpu {
    pub(super) fn write_as<T: Real>(&self, to: View, value: impl Fn(usize) -> f64 + Sync) {
        let mut values = Vec::new();
        for piece in pieces::<T>(to) {
            let place = self.bind(0, to, &(0..1), &piece);
            let indices = piece.into_par_iter().with_min_len(VALUES_A_TASK);
            indices
                .map(|i| T::of(value(i)))
                .collect_into_vec(&mut values);
            let bytes = bytemuck::cast_slice(&values);
            self.queue()
                .write(&place.buffer, place.offset as usize, bytes);
        }
    }

    /// Hands the column to `sink` in pieces, each with its place.
    pub(super) fn read_as<T: Real>(
        &self,
        from: View,
        mut sink: impl FnMut(Range<usize>, &[T]),
    ) -> Result<()> {
        let mut values = Vec::new();
        for piece in pieces::<T>(from) {
            let place = self.bind(0, from, &(0..1), &piece);
            values.resize(piece.len(), T::default());
            let bytes = bytemuck::cast_slice_mut(&mut values);
            self.queue()
                .read(&place.buffer, place.offset as usize, bytes)?;
            sink(piece, &values);
        }
        Ok(())
    }

    pub(super) fn add_as<T: Real>(&self, from: View, scale: f64, sums: &mut [f64]) -> Result<()> {
        self.read_as::<T>(from, |piece, values| {
            let pairs = sums[piece]
                .par_iter_mut()
                .zip(values)
                .with_min_len(VALUES_A_TASK);
            pairs.for_each(|(sum, &value)| *sum += scale * value.into());
        })
    }
}
