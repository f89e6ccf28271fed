//! `wh-gpu bench`: kernel throughput beside a triad.

use clap::Args;
use wh_gpu::{Result, measure_throughput};

use super::console::{Console, describe, print};
use super::pace;

#[derive(Args)]
pub struct BenchArgs {
    /// The kernels to time, such as box-2d [default: all].
    kernels: Vec<String>,
    /// Print JSON in place of a table.
    #[arg(long)]
    json: bool,
    /// auto, gpu, cpu, or an index or part of a name from `wh-gpu devices`.
    #[arg(long, default_value = "auto")]
    device: String,
}

pub fn bench(args: &BenchArgs, console: &Console) -> Result<()> {
    let names: Vec<&str> = args.kernels.iter().map(String::as_str).collect();
    let kernels = measure_throughput(&console.options(&args.device), &names)?;
    if let Some(first) = kernels.first() {
        console.note(format_args!("device: {}", describe(&first.device)));
    }
    if let Some((device, found)) = kernels.iter().find_map(|it| Some((&it.device, it.pace?)))
        && let Err(cause) = pace::keep(device, found)
    {
        console.warn(format!("`check` cannot use these times: {cause}"));
    }
    if args.json {
        return print(&format!(
            "{:#}\n",
            serde_json::json!({ "format": 1, "kernels": kernels })
        ));
    }
    let mut table = format!(
        "{:<22} {:>13} {:>9} {:>7} {:>10} {:>8}\n",
        "kernel", "nodes", "Gpoints/s", "GB/s", "triad GB/s", "fraction"
    );
    for kernel in kernels {
        let nodes: Vec<String> = kernel.shape.iter().map(usize::to_string).collect();
        table += &format!(
            "{:<22} {:>13} {:>9.3} {:>7.1} {:>10.1} {:>8.2}",
            kernel.name,
            nodes.join("×"),
            kernel.gpoints_per_second,
            kernel.gigabytes_per_second,
            kernel.triad_gigabytes_per_second,
            kernel.fraction_of_triad
        );
        if let Some((seconds, host)) = kernel.seconds.zip(kernel.host_nanoseconds_per_unknown) {
            table += &format!("   {seconds:.2} s in all; the host takes {host:.0} ns an unknown");
        }
        table.push('\n');
    }
    print(&table)
}
