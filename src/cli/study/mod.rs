//! `wh-gpu study`: the paper's experiments and the transcranial benchmarks, run through the public API.

mod compression;
mod lab;
mod overset;
mod single;
mod transcranial;

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use wh_gpu::Result;

use super::console::{Console, print};
use crate::output::folder::{Author, Folder};
use lab::Lab;

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Study {
    /// CG, DCG and deflated forcing at ω = 20 and 40.
    Cg,
    /// Iterations against ω as the modes grow linearly or quadratically.
    Scaling,
    /// Singular values, ranks and iterations of compressed modes.
    Compression,
    /// Ranks and sine coefficients on skewed grids.
    Skew,
    /// Rates on the disk, with coarse-grid modes and the speed-up from modes.
    Disk,
    /// Rates in the Penrose room.
    Room,
    /// Rates among the sixteen knives, and implicit against explicit time.
    Knives,
    /// Focal pressures of the transcranial ultrasound benchmarks 1 to 6, beside the exact ones.
    Transcranial,
}

#[derive(Args)]
pub struct StudyArgs {
    name: Study,
    /// The output folder [default: out/study-NAME].
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run a small version, in seconds.
    #[arg(long)]
    quick: bool,
    /// auto, gpu, cpu, or an index or part of a name from `wh-gpu devices`.
    #[arg(long, default_value = "auto")]
    device: String,
}

pub fn study(args: &StudyArgs, console: &Console) -> Result<()> {
    let name = format!("{:?}", args.name).to_lowercase();
    let out = args
        .out
        .clone()
        .unwrap_or_else(|| PathBuf::from("out").join(format!("study-{name}")));
    let mut folder = Folder::open(&out, Author::Study, &[])?;
    let mut lab = Lab::new(name, args.quick, &args.device, console, folder.path())?;
    match args.name {
        Study::Cg => single::cg(&mut lab),
        Study::Scaling => single::scaling(&mut lab),
        Study::Compression => compression::compression(&mut lab),
        Study::Skew => compression::skew(&mut lab),
        Study::Disk => overset::disk(&mut lab),
        Study::Room => overset::room(&mut lab),
        Study::Knives => overset::knives(&mut lab),
        Study::Transcranial => transcranial::transcranial(&mut lab),
    }?;
    folder.replace(&lab.file_names(), |folder| lab.write(folder))?;
    print(&lab.summary())?;
    console.note(format_args!("wrote {}", out.display()));
    Ok(())
}
