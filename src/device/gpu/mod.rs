//! The wgpu back end. No other module names wgpu.

mod adapter;
mod coefficients;
mod factors;
mod fault;
mod fitted;
mod kernels;
mod launch;
mod level;
mod memory;
mod panels;
mod queue;
mod remember;
mod reset;
mod shape;
mod sparse;
mod step;
#[cfg(test)]
mod tests;
mod transfer;
mod tuning;
mod update;
mod vectors;
mod window;

use std::sync::{Arc, Mutex, MutexGuard};

use super::{
    AdapterMemory, Blend, Block, Device, Factors, MemoryTerms, Pending, Product, Relaxation,
    Remembering, Resident, Step, System, View,
};
use crate::error::{Error, Result};
use crate::operator::{Sparse, Stencil, VECTOR_ALIGN};
use crate::problem::Precision;
use crate::report::DeviceReport;
pub(super) use adapter::{adapters, describe};
use fault::Fault;
use queue::{Queue, TRANSFER_BYTES};
use shape::Profile;
use tuning::Tuner;

/// Kernels index with i32, and drivers allocate very large buffers less readily.
const MOST_BINDING_BYTES: u64 = 1 << 30;

pub(super) struct Gpu {
    queue: Mutex<Queue>,
    report: DeviceReport,
    memory: AdapterMemory,
    precision: Precision,
    profile: Profile,
    /// The most scalars in one binding; a multiple of `VECTOR_ALIGN`.
    binding_entries: usize,
    tuner: Option<Tuner>,
}

impl Gpu {
    pub fn open(adapter: &wgpu::Adapter, precision: Precision) -> Result<Self> {
        let profile = Profile::of(describe(adapter).kind);
        Self::with_limits(adapter, precision, adapter.limits(), profile)
    }

    fn with_limits(
        adapter: &wgpu::Adapter,
        precision: Precision,
        limits: wgpu::Limits,
        profile: Profile,
    ) -> Result<Self> {
        let report = describe(adapter);
        if precision == Precision::F64 && !report.f64 {
            return Err(Error::Device(format!(
                "{} has no f64: set solver.precision = \"mixed\", which reaches the same tolerance, or choose the device \"cpu\"",
                report.name
            )));
        }
        let binding_bytes = limits
            .max_storage_buffer_binding_size
            .min(limits.max_buffer_size)
            .min(MOST_BINDING_BYTES);
        let memory = adapter::memory(adapter, &limits);
        let fault = Fault::from_environment();
        let mut descriptor = wgpu::DeviceDescriptor {
            required_features: if precision == Precision::F64 {
                wgpu::Features::SHADER_F64
            } else {
                wgpu::Features::empty()
            },
            required_limits: limits,
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        if fault == Some(Fault::RefuseToOpen) {
            descriptor.required_limits.max_bind_groups = u32::MAX;
        }
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|error| Error::Device(format!("cannot open {}: {error}", report.name)))?;
        Ok(Self {
            queue: Mutex::new(Queue::new(device, queue, precision, profile, fault)),
            memory,
            precision,
            profile,
            binding_entries: binding_bytes as usize / precision.bytes() / VECTOR_ALIGN
                * VECTOR_ALIGN,
            tuner: Tuner::wanted(report.kind),
            report,
        })
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap()
    }
}

fn encode(precision: Precision, values: impl Iterator<Item = f64>) -> Vec<u8> {
    match precision {
        Precision::Mixed => values
            .map(|value| (value as f32).to_le_bytes())
            .collect::<Vec<_>>()
            .into_flattened(),
        Precision::F64 => values
            .map(f64::to_le_bytes)
            .collect::<Vec<_>>()
            .into_flattened(),
    }
}

fn decode(precision: Precision, bytes: &[u8]) -> Vec<f64> {
    match precision {
        Precision::Mixed => bytes
            .as_chunks()
            .0
            .iter()
            .map(|&value| f32::from_le_bytes(value).into())
            .collect(),
        Precision::F64 => bytes
            .as_chunks()
            .0
            .iter()
            .map(|&value| f64::from_le_bytes(value))
            .collect(),
    }
}

impl Device for Gpu {
    fn report(&self) -> DeviceReport {
        self.report.clone()
    }

    fn precision(&self) -> Precision {
        self.precision
    }

    fn memory(&self) -> Option<AdapterMemory> {
        Some(self.memory)
    }

    fn block(&self, len: usize, columns: usize) -> Result<Block> {
        self.allocate_block(len, columns)
    }

    fn write(&self, to: View, value: &(dyn Fn(usize) -> f64 + Sync)) {
        match self.precision {
            Precision::Mixed => self.write_as::<f32>(to, value),
            Precision::F64 => self.write_as::<f64>(to, value),
        }
    }

    fn write_scaled(&self, to: View, scale: f64, values: &[f64]) {
        match self.precision {
            Precision::Mixed => self.write_as::<f32>(to, |i| scale * values[i]),
            Precision::F64 => self.write_as::<f64>(to, |i| scale * values[i]),
        }
    }

    fn read_adding(&self, from: View, scale: f64, sums: &mut [f64]) -> Result<()> {
        match self.precision {
            Precision::Mixed => self.add_as::<f32>(from, scale, sums),
            Precision::F64 => self.add_as::<f64>(from, scale, sums),
        }
    }

    fn read(&self, from: View, sink: &mut dyn FnMut(usize, &[f64])) -> Result<()> {
        match self.precision {
            Precision::Mixed => self.read_as::<f32>(from, |piece, values| {
                sink(
                    piece.start,
                    &Vec::from_iter(values.iter().copied().map(f64::from)),
                )
            }),
            Precision::F64 => self.read_as(from, |piece, values| sink(piece.start, values)),
        }
    }

    fn read_bytes(&self, from: View, bytes: &mut [u8]) -> Result<()> {
        let place = self.bind(0, from, &(0..1), &(0..from.len()));
        let offsets = (place.offset as usize..).step_by(TRANSFER_BYTES);
        (offsets.zip(bytes.chunks_mut(TRANSFER_BYTES)))
            .try_for_each(|(offset, piece)| self.queue().read(&place.buffer, offset, piece))
    }

    fn write_bytes(&self, to: View, bytes: &[u8]) {
        let place = self.bind(0, to, &(0..1), &(0..to.len()));
        self.queue()
            .write(&place.buffer, place.offset as usize, bytes);
    }

    fn submit(&self) {
        self.queue().flush();
    }

    fn blend(&self, y: View, blend: Blend) {
        blend.check(y);
        self.launch_blend(y, blend);
    }

    fn dots(&self, x: View, y: View) -> Pending {
        self.launch_dots(x, y)
    }

    fn project(&self, basis: View, v: View) -> Pending {
        self.launch_project(basis, v)
    }

    fn combine(&self, v: View, basis: View, y: &[f64]) {
        self.launch_combine(v, basis, y);
    }

    fn fetch(&self, pending: Pending) -> Result<Vec<f64>> {
        let mut queue = self.queue();
        // The queue shares the sums until their partials are read back.
        if Arc::strong_count(&pending.0) > 1 {
            queue.settle()?;
        }
        queue.health().map(|()| pending.take())
    }

    fn stencil(&self, stencil: &Arc<Stencil<f64>>) -> Result<Resident> {
        Ok(Resident::new(match self.precision {
            Precision::Mixed => self.upload_stencil::<f32>(stencil)?,
            Precision::F64 => self.upload_stencil::<f64>(stencil)?,
        }))
    }

    fn steps(&self, stencil: &Resident, mut steps: &[Step]) {
        let stencil = stencil.get::<step::Sections>();
        for step in steps {
            step.check(stencil.len, steps[0].next.count());
        }
        let tuned = self.tune(stencil, &mut steps);
        for step in steps {
            self.launch_step(stencil, step, tuned);
        }
    }

    fn memory_terms(&self, terms: &MemoryTerms) -> Result<Resident> {
        self.upload_memory(terms).map(Resident::new)
    }

    fn remember(&self, terms: &Resident, vectors: Remembering) {
        vectors.check();
        self.launch_remember(terms.get(), vectors);
    }

    fn matrix(&self, matrix: &Sparse<f64>) -> Result<Resident> {
        let tiles = self.upload_tiles(matrix, |row| row)?.into_iter();
        Ok(Resident::new(Vec::from_iter(tiles.map(|it| it.0))))
    }

    fn multiply(&self, matrix: &Resident, y: View, product: Product) {
        product.check(y);
        self.launch_multiply(matrix.get::<Vec<sparse::Tile>>(), y, product);
    }

    fn relax(&self, sweep: Relaxation) {
        match sweep.system {
            System::Matrix(matrix) => self.relax_rows(matrix.get::<Vec<sparse::Tile>>(), sweep),
            System::Stencil {
                stencil,
                stiffness,
                loss,
            } => self.relax_stencil(stencil.get(), stiffness, loss, sweep),
        }
    }

    fn factors(&self, factors: &Factors) -> Result<Resident> {
        self.upload_factors(factors).map(Resident::new)
    }

    fn project_factors(&self, factors: &Resident, v: View) -> Pending {
        self.launch_project_factors(factors.get(), v)
    }

    fn combine_factors(&self, v: View, factors: &Resident, y: &[f64]) {
        self.launch_combine_factors(v, factors.get(), y);
    }
}
