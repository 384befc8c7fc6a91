use std::process::ExitCode;

use anyhow::Result;
use clap::{ColorChoice, Parser, Subcommand};
use xtensa_fdpic::output::Output;
use xtensa_fdpic::{add, check, extract, files, install, list, loader, remove, size, why};
#[cfg(unix)]
use xtensa_fdpic::{bench, debug, path, run};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic check build/                     Will every program start?
  xtensa-fdpic run build/                       Boot it on this loader, in an emulator
  xtensa-fdpic install build/ --pack -o new/    The image to flash
  xtensa-fdpic add build/ app:/bin/ -o new/     With your own program in it
  xtensa-fdpic push app --port /dev/ttyUSB0     Or straight into a running board's /tmp
  xtensa-fdpic size build/                      Where do flash and RAM go?

An image is a dump of the whole flash, the folder that has its parts, or a cramfs, romfs or jffs2 root. A root may
also be a folder. Exit status: 0 if all is well, 1 if a fault was found or the work failed, 2 for wrong usage.";

/// Prepares images for Xtensa FDPIC Linux boards, and tries them in an emulator.
#[derive(Parser)]
#[command(name = "xtensa-fdpic", version = version(), after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    /// When to use colour
    #[arg(long, global = true, display_order = 100, value_name = "WHEN", default_value_t)]
    color: ColorChoice,
}

#[derive(Subcommand)]
enum Command {
    /// Link every program of a root as the board would, and report faults
    Check(check::Options),
    /// Boot an ESP32-S3 image in the emulator, on this loader
    Run(run::Options),
    /// Put the loader in a root, or take it out again
    Install(install::Options),
    /// Put your own programs and files in an image
    Add(add::Options),
    /// Take files out of an image, unless something needs them
    Remove(remove::Options),
    /// Unpack an image into a folder
    Extract(extract::Options),
    /// Measure an image's commands in the emulator, on its own loader and on this one
    Bench(bench::Options),
    /// Send files to a running board, over its serial console or ssh
    Push(xtensa_fdpic::push::Options),
    /// Be a terminal for the board that shows crashes as functions and lines
    Monitor(xtensa_fdpic::monitor::Options),
    /// Run the loader's self-test on a board, without changing its flash
    SelfTest(xtensa_fdpic::self_test::Options),
    /// Debug a program with gdb, in the emulator or on a board
    Debug(debug::Options),
    /// Show a program's libraries, with their flash and RAM
    List(list::Options),
    /// Show where a root's flash and RAM go, or how two roots differ
    Size(size::Options),
    /// Show which definition of a symbol wins, and which it hides
    Why(why::Options),
    /// Drop all that is not needed at run time from programs and libraries
    Pack(xtensa_fdpic::pack::Options),
    /// Turn a crash report from LD_DEBUG=crash into functions and lines
    Symbolize(xtensa_fdpic::symbolize::Options),
    /// Apply the custom relocations of a linked ELF file
    Relocate(xtensa_fdpic::relocate::Options),
    /// Write out the loader, the debug server, the crash library and the headers
    Files(files::Options),
    /// Print where the tool's gdb or emulator is, building it if need be
    Path(path::Options),
}

/// The emulator's commands are there on every host, so that they can say what they need.
#[cfg(not(unix))]
mod without_emulator {
    #[derive(clap::Args)]
    pub struct Options {
        #[arg(hide = true, allow_hyphen_values = true, trailing_var_arg = true)]
        ignored: Vec<std::ffi::OsString>,
    }

    pub fn run(_: &Options, _: &super::Output) -> anyhow::Result<super::ExitCode> {
        anyhow::bail!("the emulator and gdb need Linux; on Windows, use the tarball under WSL")
    }
}
#[cfg(not(unix))]
use {
    without_emulator as bench, without_emulator as debug, without_emulator as path, without_emulator as run,
};

fn version() -> &'static str {
    let loader = loader::Loader::carried().map_or_else(|_| "none".into(), |loader| loader.name());
    format!("{} (loader {loader})", env!("CARGO_PKG_VERSION")).leak()
}

fn perform(command: &Command, output: &Output) -> Result<ExitCode> {
    match command {
        Command::Check(options) => check::run(options, output),
        Command::Install(options) => install::run(options, output),
        Command::Add(options) => add::run(options, output),
        Command::Remove(options) => remove::run(options, output),
        Command::Extract(options) => extract::run(options, output),
        Command::Run(options) => run::run(options, output),
        Command::Bench(options) => bench::run(options, output),
        Command::Push(options) => xtensa_fdpic::push::run(options, output),
        Command::Monitor(options) => xtensa_fdpic::monitor::run(options, output),
        Command::SelfTest(options) => xtensa_fdpic::self_test::run(options, output),
        Command::Debug(options) => debug::run(options, output),
        Command::Files(options) => files::run(options, output),
        Command::Path(options) => path::run(options, output),
        Command::List(options) => list::run(options, output),
        Command::Size(options) => size::run(options, output),
        Command::Why(options) => why::run(options, output),
        Command::Pack(options) => xtensa_fdpic::pack::run(options, output),
        Command::Symbolize(options) => xtensa_fdpic::symbolize::run(options, output),
        Command::Relocate(options) => xtensa_fdpic::relocate::run(options, output),
    }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let output = Output::new(arguments.json, arguments.color);
    perform(&arguments.command, &output).unwrap_or_else(|error| {
        output.error(&error);
        ExitCode::FAILURE
    })
}
