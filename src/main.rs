//! The `wh-gpu` command. It uses only the library's public API and its hidden helpers.

mod cli;
mod output;

fn main() -> std::process::ExitCode {
    cli::main()
}
