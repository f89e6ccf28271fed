//! `wh-gpu devices`: lists what `--device` can choose, and tests it.

mod trials;

use std::time::Instant;

use wh_gpu::{DeviceReport, Error, Result};

use super::console::{Console, describe, print};
use trials::TRIALS;

#[derive(clap::Args)]
pub struct DevicesArgs {
    /// Solve a few problems with exact answers on each device, and print a report for a bug.
    #[arg(long)]
    test: bool,
}

fn heading(index: usize, device: &DeviceReport) -> String {
    let precisions = if device.f64 { "mixed or f64" } else { "mixed" };
    format!("{index}: {}, {precisions} precision\n", describe(device))
}

pub fn devices(args: &DevicesArgs, console: &Console) -> Result<()> {
    let devices = wh_gpu::devices();
    if !args.test {
        let lines = devices
            .iter()
            .enumerate()
            .map(|(index, device)| heading(index, device));
        return print(&lines.collect::<String>());
    }
    use std::env::consts::{ARCH, OS};
    print(&format!(
        "wh-gpu {} on {OS} {ARCH}\n",
        env!("CARGO_PKG_VERSION")
    ))?;
    let mut failed = Vec::new();
    for (index, device) in devices.iter().enumerate() {
        print(&heading(index, device))?;
        if !passes(index, device, console)? {
            failed.push(format!("{index} ({})", device.name));
        }
    }
    match failed.is_empty() {
        true => print("every device passed\n"),
        false => Err(Error::Device(format!(
            "the test failed on device {}; please report this with the lines above",
            failed.join(" and ")
        ))),
    }
}

/// Prints each line as it comes, so that a driver's crash shows where it was.
fn passes(index: usize, device: &DeviceReport, console: &Console) -> Result<bool> {
    let options = console.options(&index.to_string()).observer(drop);
    let mut all_pass = true;
    for trial in TRIALS
        .iter()
        .filter(|trial| device.f64 || !trial.needs_f64())
    {
        print(&format!("   {:<36}", trial.name))?;
        let start = Instant::now();
        let (passed, finding) = match trial.run(&options) {
            Ok((error, wave_solves)) => (
                error <= trial.allowed_error,
                format!(
                    "error {error:.1e} of {:.0e} allowed, {wave_solves:>3} wave-solves",
                    trial.allowed_error
                ),
            ),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(cause) => (false, cause.to_string()),
        };
        let verdict = if passed { "ok" } else { "FAILED" };
        print(&format!(
            "{verdict:<7}{finding}, {:.1} s\n",
            start.elapsed().as_secs_f64()
        ))?;
        all_pass &= passed;
    }
    Ok(all_pass)
}
