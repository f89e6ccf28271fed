//! Lists devices and opens the one the user names.

use std::sync::Arc;

use super::{Device, cpu, gpu};
use crate::error::{Error, Result};
use crate::problem::Precision;
use crate::report::{DeviceKind, DeviceReport};

/// Every wgpu adapter, best first, then the native CPU back end. The position is the index that
/// [`Options::device`](crate::Options::device) takes.
pub fn devices() -> Vec<DeviceReport> {
    gpu::adapters()
        .iter()
        .map(gpu::describe)
        .chain([cpu::describe()])
        .collect()
}

pub(crate) fn open(choice: &str, precision: Precision) -> Result<Arc<dyn Device>> {
    let choice = choice.trim().to_lowercase();
    if choice == "cpu" {
        return Ok(cpu::open(precision));
    }
    let adapters = gpu::adapters();
    let reports: Vec<_> = adapters
        .iter()
        .map(gpu::describe)
        .chain([cpu::describe()])
        .collect();
    let index = match choice.as_str() {
        "auto" => {
            let suits = |report: &DeviceReport| report.f64 || precision == Precision::Mixed;
            reports
                .iter()
                .position(|report| report.kind != DeviceKind::SoftwareGpu && suits(report))
        }
        "gpu" if adapters.is_empty() => {
            return Err(Error::Device(
                "no GPU adapter was found: install a Vulkan, Metal or DX12 driver \
                 (mesa-vulkan-drivers has a software one), or choose the device \"cpu\""
                    .into(),
            ));
        }
        "gpu" => Some(0),
        name => match name.parse::<usize>() {
            Ok(index) if index < reports.len() => Some(index),
            // A longer number may be part of a name, as in "4090".
            Ok(..100) => None,
            _ => reports
                .iter()
                .position(|report| report.name.to_lowercase().contains(name)),
        },
    };
    let Some(index) = index else {
        let known: Vec<_> = reports
            .iter()
            .enumerate()
            .map(|(index, report)| format!("{index}: {}", report.name))
            .collect();
        return Err(Error::Device(format!(
            "no device matches \"{choice}\"; the adapters and back ends are {}",
            known.join(", ")
        )));
    };
    match adapters.get(index) {
        Some(adapter) => Ok(Arc::new(gpu::Gpu::open(adapter, precision)?)),
        None => Ok(cpu::open(precision)),
    }
}
