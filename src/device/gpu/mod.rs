//! The wgpu back end. No other module names wgpu.

mod factors;
mod fitted;
mod kernels;
mod launch;
mod memory;
mod queue;
mod sparse;
mod step;
#[cfg(test)]
mod tests;
mod tuning;
mod vectors;
mod window;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use super::{Blend, Block, Device, Factors, Pending, Product, Resident, Step, View};
use crate::error::{Error, Result};
use crate::operator::{Sparse, Stencil, VECTOR_ALIGN};
use crate::problem::Precision;
use crate::report::{DeviceKind, DeviceReport};
use memory::split;
use queue::{Queue, TRANSFER_BYTES};
use tuning::Profile;

/// Kernels index with i32, and drivers allocate very large buffers less readily.
const MOST_BINDING_BYTES: u64 = 1 << 30;

/// A failure to stage, from `WH_GPU_FAULT`, so that tests can see how the command takes it.
/// Only builds with the `faults` feature read the variable.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// At this read-back.
    LoseDevice(u64),
    NoF64,
    OutOfMemory,
}

impl Fault {
    fn from_environment() -> Option<Self> {
        if !cfg!(feature = "faults") {
            return None;
        }
        match std::env::var("WH_GPU_FAULT").ok()?.as_str() {
            "no-f64" => Some(Self::NoF64),
            "out-of-memory" => Some(Self::OutOfMemory),
            other => other
                .strip_prefix("lose-device:")?
                .parse()
                .ok()
                .map(Self::LoseDevice),
        }
    }
}

/// Every adapter that can compute, best first.
pub(super) fn adapters() -> Vec<wgpu::Adapter> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    let descriptor = descriptor.with_env();
    let backends = descriptor.backends;
    let mut adapters =
        pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
    adapters.retain(|adapter| adapter.limits().max_storage_buffers_per_shader_stage >= 8);
    adapters.sort_by_key(|adapter| match adapter.get_info().device_type {
        wgpu::DeviceType::DiscreteGpu => 0,
        wgpu::DeviceType::IntegratedGpu => 1,
        wgpu::DeviceType::Cpu => 3,
        _ => 2,
    });
    adapters
}

pub(super) fn describe(adapter: &wgpu::Adapter) -> DeviceReport {
    let info = adapter.get_info();
    DeviceReport {
        kind: if info.device_type == wgpu::DeviceType::Cpu {
            DeviceKind::SoftwareGpu
        } else {
            DeviceKind::Gpu
        },
        backend: format!("{:?} {}", info.backend, info.driver_info)
            .trim_end()
            .into(),
        name: info.name,
        f64: adapter.features().contains(wgpu::Features::SHADER_F64)
            && Fault::from_environment() != Some(Fault::NoF64),
    }
}

pub(super) struct Gpu {
    queue: Mutex<Queue>,
    report: DeviceReport,
    precision: Precision,
    profile: Profile,
    /// The most scalars in one binding; a multiple of `VECTOR_ALIGN`.
    binding_entries: usize,
    tuning_cache: Option<PathBuf>,
}

impl Gpu {
    pub fn open(adapter: &wgpu::Adapter, precision: Precision) -> Result<Self> {
        Self::with_limits(adapter, precision, adapter.limits())
    }

    fn with_limits(
        adapter: &wgpu::Adapter,
        precision: Precision,
        limits: wgpu::Limits,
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
        let descriptor = wgpu::DeviceDescriptor {
            required_features: if precision == Precision::F64 {
                wgpu::Features::SHADER_F64
            } else {
                wgpu::Features::empty()
            },
            required_limits: limits,
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|error| Error::Device(format!("cannot open {}: {error}", report.name)))?;
        let profile = Profile::of(report.kind);
        Ok(Self {
            queue: Mutex::new(Queue::new(
                device,
                queue,
                precision,
                profile.traffic_budget,
                Fault::from_environment(),
            )),
            precision,
            profile,
            binding_entries: binding_bytes as usize / precision.bytes() / VECTOR_ALIGN
                * VECTOR_ALIGN,
            tuning_cache: tuning::cache_file(report.kind),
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

    fn block(&self, len: usize, columns: usize) -> Result<Block> {
        self.allocate_block(len, columns)
    }

    fn write(&self, to: View, value: &(dyn Fn(usize) -> f64 + Sync)) {
        assert_eq!(to.count(), 1);
        for piece in split(0..to.len(), TRANSFER_BYTES / self.precision.bytes()) {
            let place = self.bind(0, to, &(0..1), &piece);
            let bytes = encode(self.precision, piece.map(value));
            self.queue()
                .write(&place.buffer, place.offset as usize, &bytes);
        }
    }

    fn read(&self, from: View, sink: &mut dyn FnMut(usize, &[f64])) -> Result<()> {
        assert_eq!(from.count(), 1);
        for piece in split(0..from.len(), TRANSFER_BYTES / self.precision.bytes()) {
            let place = self.bind(0, from, &(0..1), &piece);
            let values =
                self.queue()
                    .read(&place.buffer, place.offset as usize, place.size as usize)?;
            sink(piece.start, &values);
        }
        Ok(())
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

    fn steps(&self, stencil: &Resident, steps: &[Step]) {
        let stencil = stencil.get::<step::Sections>();
        for step in steps {
            step.check(stencil.len, steps[0].next.count());
            self.launch_step(stencil, step);
        }
    }

    fn matrix(&self, matrix: &Sparse<f64>) -> Result<Resident> {
        self.upload_tiles(matrix, |row| row).map(Resident::new)
    }

    fn multiply(&self, matrix: &Resident, y: View, product: Product) {
        product.check(y);
        self.launch_multiply(matrix.get::<Vec<sparse::Tile>>(), y, product);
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
