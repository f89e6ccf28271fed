//! `wh-gpu devices`: lists what `--device` can choose.

use wh_gpu::Result;

use super::console::{describe, print};

pub fn devices() -> Result<()> {
    let lines = wh_gpu::devices()
        .into_iter()
        .enumerate()
        .map(|(index, device)| {
            let precisions = if device.f64 { "mixed or f64" } else { "mixed" };
            format!("{index}: {}, {precisions} precision\n", describe(&device))
        });
    print(&lines.collect::<String>())
}
