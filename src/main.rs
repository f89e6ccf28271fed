//! The `wh-gpu` command. It uses only the library's public API and its file writers.

mod cli;
mod output;

fn main() -> std::process::ExitCode {
    cli::main()
}
