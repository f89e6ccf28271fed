//! Finds the adapters, and what is known of each before it is opened.

use super::fault::Fault;
use crate::device::AdapterMemory;
use crate::report::{DeviceKind, DeviceReport};

/// Ends the `backend` of a GPU that uses the host's memory.
const INTEGRATED: &str = ", integrated";

/// Every adapter that can compute, best first.
pub(in crate::device) fn adapters() -> Vec<wgpu::Adapter> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    // This resets the thresholds, so it comes first.
    descriptor = descriptor.with_env();
    // Past the system's budget a driver pages to the host, and a solve would crawl with no message.
    descriptor.memory_budget_thresholds.for_resource_creation = Some(100);
    let backends = descriptor.backends;
    let mut adapters =
        pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
    adapters.retain(|adapter| adapter.limits().max_storage_buffers_per_shader_stage >= 8);
    adapters.sort_by_key(|adapter| match device_type(adapter) {
        wgpu::DeviceType::DiscreteGpu => 0,
        wgpu::DeviceType::IntegratedGpu => 1,
        wgpu::DeviceType::Cpu => 3,
        _ => 2,
    });
    adapters
}

fn device_type(adapter: &wgpu::Adapter) -> wgpu::DeviceType {
    match Fault::from_environment() {
        Some(fault) if fault.poses_as_hardware() => wgpu::DeviceType::DiscreteGpu,
        _ => adapter.get_info().device_type,
    }
}

pub(in crate::device) fn describe(adapter: &wgpu::Adapter) -> DeviceReport {
    let info = adapter.get_info();
    let (kind, suffix) = match device_type(adapter) {
        wgpu::DeviceType::Cpu => (DeviceKind::SoftwareGpu, ""),
        wgpu::DeviceType::IntegratedGpu => (DeviceKind::Gpu, INTEGRATED),
        _ => (DeviceKind::Gpu, ""),
    };
    let api = format!("{:?} {}", info.backend, info.driver_info);
    DeviceReport {
        kind,
        backend: api.trim_end().to_owned() + suffix,
        name: info.name,
        f64: adapter.features().contains(wgpu::Features::SHADER_F64)
            && Fault::from_environment() != Some(Fault::NoF64),
    }
}

impl DeviceReport {
    /// Whether it is a hardware GPU that shares the host's memory.
    pub fn is_integrated(&self) -> bool {
        self.backend.ends_with(INTEGRATED)
    }
}

pub(super) fn memory(adapter: &wgpu::Adapter, limits: &wgpu::Limits) -> AdapterMemory {
    let device_type = device_type(adapter);
    AdapterMemory {
        size: match device_type {
            // It takes the host's memory, whatever heap it states.
            wgpu::DeviceType::Cpu => None,
            wgpu::DeviceType::DiscreteGpu => vulkan_heap(adapter).or_else(|| dx12_card(adapter)),
            _ => vulkan_heap(adapter),
        },
        is_shared: device_type != wgpu::DeviceType::DiscreteGpu,
        largest_buffer: limits.max_buffer_size,
    }
}

/// The largest heap on the device.
#[cfg(any(windows, target_os = "linux"))]
fn vulkan_heap(adapter: &wgpu::Adapter) -> Option<u64> {
    const DEVICE_LOCAL: u32 = 1;
    // SAFETY: the handles are only queried, while the adapter lives.
    let properties = unsafe {
        let adapter = adapter.as_hal::<wgpu::hal::api::Vulkan>()?;
        let instance = adapter.shared_instance().raw_instance();
        instance.get_physical_device_memory_properties(adapter.raw_physical_device())
    };
    let heaps = properties.memory_heaps_as_slice().iter();
    let local = heaps.filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0);
    local.map(|heap| heap.size).max()
}

#[cfg(not(any(windows, target_os = "linux")))]
fn vulkan_heap(_: &wgpu::Adapter) -> Option<u64> {
    None
}

#[cfg(windows)]
fn dx12_card(adapter: &wgpu::Adapter) -> Option<u64> {
    // SAFETY: the handle is only queried, while the adapter lives.
    let description = unsafe {
        let adapter = adapter.as_hal::<wgpu::hal::api::Dx12>()?;
        adapter.raw_adapter().GetDesc2().ok()?
    };
    Some(description.DedicatedVideoMemory as u64)
}

#[cfg(not(windows))]
fn dx12_card(_: &wgpu::Adapter) -> Option<u64> {
    None
}
