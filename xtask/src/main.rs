//! The project's one entry point: `cargo xtask --help`.

mod apt;
mod bench;
mod board;
mod cache;
mod debug;
mod dist;
mod example;
mod guest;
mod loader;
mod process;
mod qemu;
mod release;
mod root;
mod run;
mod system;
mod test;
mod tool;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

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
    Test(test::Options),
    /// Measure our loader beside stock
    Bench(bench::Options),
    /// Run the hot reload example, and rebuild its plug-in whenever it is saved
    Example(example::Options),
    /// Make the release tarball, and print where it is
    Dist,
    /// Print where a piece of the test system is, building it if need be
    Path {
        piece: system::piece::Piece,
        /// Whose kernel, device tree or emulator
        #[arg(long, value_enum, default_value_t)]
        board: board::Board,
    },
    /// Rewrite a test file's relocations
    #[command(hide = true)]
    EditElf(guest::edit::Options),
}

fn perform(task: Task) -> Result<ExitCode> {
    match task {
        Task::Build(options) => loader::command(&options)?,
        Task::Bench(options) => bench::bench(&options)?,
        Task::Example(options) => example::example(&options)?,
        Task::Dist => println!("{}", dist::build()?.display()),
        Task::Path { piece, board } => println!("{}", piece.path(board)?.display()),
        Task::Run(options) => return run::run(&options),
        Task::Debug(options) => return debug::debug(&options),
        Task::Test(options) => return test::test(&options),
        Task::EditElf(options) => guest::edit::edit(&options)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    perform(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
