use std::process::ExitCode;

use anyhow::Result;
use clap::{ColorChoice, Parser, Subcommand};
use xtensa_fdpic::output::Output;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic check root                  Will every program start?
  xtensa-fdpic install root                Put the loader in place
  xtensa-fdpic pack root                   Drop what is not needed at run time
  xtensa-fdpic list root /bin/busybox      Libraries, flash and RAM of a program

Exit status: 0 if all is well, 1 if a fault was found or the work failed, 2 for wrong usage.";

/// Prepares root folders for Xtensa FDPIC Linux boards.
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
    /// Drop all that is not needed at run time from programs and libraries
    Pack(xtensa_fdpic::pack::Options),
    /// Apply the custom relocations of a linked ELF file
    Relocate(xtensa_fdpic::relocate::Options),
    /// Print the version
    Version,
}

fn run(command: &Command, output: &Output) -> Result<ExitCode> {
    match command {
        Command::Pack(options) => xtensa_fdpic::pack::run(options, output),
        Command::Relocate(options) => xtensa_fdpic::relocate::run(options, output),
        Command::Version => {
            println!("xtensa-fdpic {}", env!("CARGO_PKG_VERSION"));
            Ok(ExitCode::SUCCESS)
        }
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
