//! Lists devices and opens the one the user names.

use std::sync::Arc;

use super::{Device, cpu, gpu};
use crate::error::{Error, Result};
use crate::operator::VECTOR_ALIGN;
use crate::options::Options;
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

/// Opens a device by name, with nobody to warn.
#[cfg(test)]
pub(crate) fn open(choice: &str, precision: Precision) -> Result<Arc<dyn Device>> {
    open_chosen(&Options::default().device(choice), precision)
}

pub(crate) fn open_chosen(options: &Options, precision: Precision) -> Result<Arc<dyn Device>> {
    match options.device_choice().trim().to_lowercase().as_str() {
        "cpu" => Ok(cpu::open(precision)),
        "auto" => Ok(first_that_works(options, precision)),
        name => {
            let adapters = gpu::adapters();
            let reports = adapters.iter().map(gpu::describe).chain([cpu::describe()]);
            match adapters.get(position(name, &Vec::from_iter(reports))?) {
                Some(adapter) => Ok(Arc::new(gpu::Gpu::open(adapter, precision)?)),
                None => Ok(cpu::open(precision)),
            }
        }
    }
}

/// The best hardware GPU that opens and computes, or else the CPU.
fn first_that_works(options: &Options, precision: Precision) -> Arc<dyn Device> {
    for adapter in gpu::adapters() {
        let report = gpu::describe(&adapter);
        if report.kind != DeviceKind::Gpu || (precision == Precision::F64 && !report.f64) {
            continue;
        }
        match gpu::Gpu::open(&adapter, precision).and_then(|gpu| probe(&gpu).map(|()| gpu)) {
            Ok(gpu) => return Arc::new(gpu),
            Err(cause) => options.warn(format!(
                "{} ({}) does not work, so the next device is used: {cause}",
                report.name, report.backend
            )),
        }
    }
    cpu::open(precision)
}

/// Compiles and runs a few kernels that every solve needs.
fn probe(device: &dyn Device) -> Result<()> {
    let ones = device.vector(VECTOR_ALIGN, &|_| 1.0)?;
    let copy = device.block(VECTOR_ALIGN, 1)?;
    device.copy(copy.all(), ones.all());
    match device.fetch(device.dots(copy.all(), ones.all()))?[0] {
        sum if sum == VECTOR_ALIGN as f64 => Ok(()),
        sum => Err(Error::Device(format!(
            "it added {VECTOR_ALIGN} ones up to {sum}"
        ))),
    }
}

/// The place of a named device among the adapters and, last, the CPU.
fn position(name: &str, reports: &[DeviceReport]) -> Result<usize> {
    let index = match (name, name.parse::<usize>()) {
        ("gpu", _) if reports.len() == 1 => {
            return Err(Error::Device(
                "no GPU adapter was found: install a Vulkan, Metal or DX12 driver \
                 (mesa-vulkan-drivers has a software one), or choose the device \"cpu\""
                    .into(),
            ));
        }
        ("gpu", _) => Some(0),
        (_, Ok(index)) if index < reports.len() => Some(index),
        // A longer number may be part of a name, as in "4090".
        (_, Ok(..100)) => None,
        _ => reports
            .iter()
            .position(|report| report.name.to_lowercase().contains(name)),
    };
    index.ok_or_else(|| {
        let known: Vec<_> = reports
            .iter()
            .enumerate()
            .map(|(index, report)| format!("{index}: {}", report.name))
            .collect();
        Error::Device(format!(
            "no device matches \"{name}\"; the adapters and back ends are {}",
            known.join(", ")
        ))
    })
}
