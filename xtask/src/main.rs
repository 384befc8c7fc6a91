//! The project's one entry point: `cargo xtask --help`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use clap::Parser;
use xtask::{bench, board, checkout, debug, dist, example, loader, piece, resources, run};

/// Builds, boots and tests the Xtensa FDPIC dynamic linker.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build target/ld-xtensa-fdpic.so
    Build(loader::Options),
    /// Boot the guest on our loader: to a shell, or to run one command
    Run(run::Options),
    /// Debug a program in the guest with gdb
    Debug(debug::Options),
    /// Run the host and guest tests
    #[command(disable_help_flag = true)]
    Test(Passed),
    /// Measure our loader beside stock
    Bench(bench::Options),
    /// Run the hot reload example, and rebuild its plug-in whenever it is saved
    Example(example::Options),
    /// Build the files that the tool carries, and put them in crates/tool/resources
    Refresh(resources::Options),
    /// Make the release tarball, and print where it is
    Dist,
    /// Print where a piece of the test system is, building it if need be
    Path {
        piece: piece::Piece,
        /// Whose kernel, device tree or emulator
        #[arg(long, value_enum, default_value_t)]
        board: board::Board,
    },
    /// Rewrite a test file's relocations
    #[command(hide = true, disable_help_flag = true)]
    EditElf(Passed),
}

#[derive(clap::Args)]
struct Passed {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

/// The suites are a program of their own, so that building the loader does not compile them.
fn hand_to_suites(task: &str, passed: &Passed) -> Result<ExitCode> {
    let mut cargo = Command::new(checkout::cargo_program());
    cargo
        .args(["run", "--quiet", "--manifest-path"])
        .arg(checkout::project_root().join("tests/suites/Cargo.toml"));
    Err(cargo.args(["--", task]).args(&passed.arguments).exec()).context("cannot start cargo")
}

fn perform(task: Task) -> Result<ExitCode> {
    match task {
        Task::Build(options) => loader::command(&options)?,
        Task::Bench(options) => bench::bench(&options)?,
        Task::Example(options) => example::example(&options)?,
        Task::Refresh(options) => resources::command(&options)?,
        Task::Dist => println!("{}", dist::build()?.display()),
        Task::Path { piece, board } => println!("{}", piece.path(board)?.display()),
        Task::Run(options) => return run::run(&options),
        Task::Debug(options) => return debug::debug(&options),
        Task::Test(passed) => return hand_to_suites("test", &passed),
        Task::EditElf(passed) => return hand_to_suites("edit-elf", &passed),
    }
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    perform(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
