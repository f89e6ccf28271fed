//! The `wh-gpu` command. It uses only the library's public API.

mod cli;
mod output;

fn main() -> std::process::ExitCode {
    cli::main()
}
