//! The project's one entry point: `cargo xtask --help`.

mod apt;
mod cache;
mod loader;
mod process;
mod system;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

/// Builds, boots and tests the Xtensa FDPIC dynamic linker.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build target/ld-xtensa-fdpic.so
    Build,
}

fn perform(task: Task) -> Result<ExitCode> {
    match task {
        Task::Build => println!("{}", loader::build()?.display()),
    }
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    perform(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
