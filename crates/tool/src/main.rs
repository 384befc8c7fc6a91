use std::process::ExitCode;

use anyhow::Result;
use clap::{ColorChoice, Parser, Subcommand};
use xtensa_fdpic::output::Output;
use xtensa_fdpic::{check, install, list, size, why};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic check rootfs.cramfs                           Will every program start?
  xtensa-fdpic install rootfs.cramfs --pack -o new.cramfs    The image to flash
  xtensa-fdpic size rootfs.cramfs                            Where do flash and RAM go?
  xtensa-fdpic list rootfs.cramfs /bin/busybox               Libraries, flash and RAM of a program

A root is a cramfs or romfs image, a dump of the whole flash, or a folder.
Exit status: 0 if all is well, 1 if a fault was found or the work failed, 2 for wrong usage.";

/// Prepares roots for Xtensa FDPIC Linux boards.
#[derive(Parser)]
#[command(name = "xtensa-fdpic", version, after_help = EXAMPLES)]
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
    /// Put the loader in a root, or take it out again
    Install(install::Options),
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
}

fn run(command: &Command, output: &Output) -> Result<ExitCode> {
    match command {
        Command::Check(options) => check::run(options, output),
        Command::Install(options) => install::run(options, output),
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
    run(&arguments.command, &output).unwrap_or_else(|error| {
        output.error(&error);
        ExitCode::FAILURE
    })
}
