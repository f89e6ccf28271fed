//! `wh-gpu devices`: lists what `--device` can choose.

use wh_gpu::Result;

use super::console::{Console, describe, print};

#[derive(clap::Args)]
pub struct DevicesArgs {}

pub fn devices(_args: &DevicesArgs, _console: &Console) -> Result<()> {
    let lines = wh_gpu::devices()
        .into_iter()
        .enumerate()
        .map(|(index, device)| {
            let precisions = if device.f64 { "mixed or f64" } else { "mixed" };
            format!("{index}: {}, {precisions} precision\n", describe(&device))
        });
    print(&lines.collect::<String>())
}
