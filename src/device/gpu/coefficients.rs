//! Puts a stencil's coefficients in buffers.

use super::Gpu;
use crate::device::real::Real;
use crate::error::{Error, Result};

pub(super) fn plane_too_large() -> Error {
    Error::Device(
        "one plane of this grid is too large for this GPU's bindings; choose the device \"cpu\""
            .into(),
    )
}

/// A buffer of coefficients that is filled one array after another.
pub(super) struct Coefficients<'a> {
    gpu: &'a Gpu,
    pub buffer: wgpu::Buffer,
    filled: usize,
}

impl<'a> Coefficients<'a> {
    pub fn new(gpu: &'a Gpu, entries: usize) -> Result<Self> {
        Ok(Self {
            buffer: gpu.queue().allocate(entries * gpu.precision.bytes())?,
            gpu,
            filled: 0,
        })
    }

    /// Returns the entry at which the values start.
    pub fn push<T: Real>(&mut self, values: &[T]) -> usize {
        let start = self.filled;
        let bytes = bytemuck::cast_slice(values);
        self.gpu
            .queue()
            .write(&self.buffer, start * size_of::<T>(), bytes);
        self.filled += values.len();
        start
    }
}
