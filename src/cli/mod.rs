//! The command line: one command a file.

#[cfg(unix)]
mod allocator;
mod bench;
mod check;
mod console;
mod devices;
mod eigs;
mod example;
mod export;
mod gradient;
mod pace;
mod passes;
mod ranks;
mod run;
mod setup;
mod study;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use wh_gpu::{Error, Result};

use console::Console;
use ranks::Ranks;
use setup::ProblemArgs;

/// Solves the Helmholtz equation on a GPU or the CPU.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done, 1 device or file-system failure, 2 bad input or past a limit, \
                  3 not converged, 130 interrupted."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Processor threads [default: all].
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// Show no progress, only warnings and errors.
    #[arg(long, short, global = true)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Solve for every frequency and source.
    Run(run::RunArgs),
    /// Compare with observed data, and give the misfit's gradient.
    Gradient(gradient::GradientArgs),
    /// Find the modes nearest the frequency.
    Eigs(ProblemArgs),
    /// Validate a problem and print the plan, without solving.
    Check(ProblemArgs),
    /// Write the discrete system, for other solvers.
    Export(ProblemArgs),
    /// List the built-in problem files, or print one.
    Example {
        /// The example to print.
        name: Option<String>,
    },
    /// List the devices that --device can choose.
    Devices(devices::DevicesArgs),
    /// Time the kernels beside a triad.
    Bench(bench::BenchArgs),
    /// Run one of the paper's experiments.
    Study(study::StudyArgs),
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    prepare_process(cli.threads);
    let ranks = Ranks::join();
    let console = Console::new(cli.quiet, &ranks);
    // Unwinding into MPI_Finalize would leave the other ranks waiting for ever.
    let work = std::panic::AssertUnwindSafe(|| dispatch(cli.command, &console, &ranks));
    let outcome = std::panic::catch_unwind(work).unwrap_or_else(|panic| {
        ranks.abort(101);
        std::panic::resume_unwind(panic)
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console.error(&error);
            let status = match error {
                Error::Input(_) | Error::Overlap(_) => 2,
                Error::NotConverged(_) => 3,
                Error::Interrupted => 130,
                _ => 1,
            };
            ranks.abort(status);
            status.into()
        }
    }
}

fn dispatch(command: Command, console: &Console, ranks: &Ranks) -> Result<()> {
    match command {
        Command::Run(args) => run::run(&args, console, ranks),
        Command::Gradient(args) => gradient::gradient(&args, console, ranks),
        Command::Check(args) => check::check(&args, console, ranks),
        // The others have no work to share.
        _ if !ranks.is_first() => Ok(()),
        Command::Eigs(args) => eigs::eigs(&args, console),

        Command::Export(args) => export::export(&args, console),
        Command::Example { name } => example::example(name.as_deref()),
        Command::Devices(args) => devices::devices(&args, console),
        Command::Bench(args) => bench::bench(&args, console),
        Command::Study(args) => study::study(&args, console),
    }
}

/// Must come before any other thread starts.
fn prepare_process(threads: Option<u16>) {
    // SAFETY: there is no other thread to read the environment.
    let set = |name: &str, value: &std::ffi::OsStr| unsafe { std::env::set_var(name, value) };
    if let Some(threads) = threads {
        for name in ["RAYON_NUM_THREADS", "LP_NUM_THREADS"] {
            set(name, threads.to_string().as_ref());
        }
    }
    // Without it Mesa's drivers complain on stderr.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        set("XDG_RUNTIME_DIR", std::env::temp_dir().as_ref());
    }
    #[cfg(unix)]
    allocator::explain_exhaustion();
    // Past a file-size limit, a write should fail with a message and not kill the process.
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}
