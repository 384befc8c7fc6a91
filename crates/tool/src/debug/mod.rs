//! `debug`: a program under the debug server in the emulator or on a board, and gdb on the host.

mod cable;
pub mod console;
pub mod gdb;
pub mod script;
pub mod session;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

pub use self::cable::Cable;
use self::console::Console;
use self::gdb::Gdb;
use self::session::Session;
use crate::emulator::{Subject, Trial};
use crate::output::Output;
use crate::provision::programs::GDB;
use crate::run::LoaderChoice;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic debug build/ ./app --library libplugin.so -- first-argument
  xtensa-fdpic debug new/ /usr/bin/app --debug-dir symbols
  xtensa-fdpic debug new/ ./app --port /dev/ttyUSB0     On the board that runs new/

Compile with -g. The program waits at the loader's first instruction; set a breakpoint, and `continue`.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub subject: Subject,
    #[command(flatten)]
    pub session: Session,
    /// Your own gdb for Xtensa, with Python [default: $XTENSA_FDPIC_GDB, or else the tool's]
    #[arg(long, value_name = "PROGRAM")]
    pub gdb: Option<PathBuf>,
    #[command(flatten)]
    pub choice: LoaderChoice,
    #[command(flatten)]
    pub cable: Cable,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let Options { subject, session, gdb, choice, cable } = options;
    if let Some(port) = &cable.port {
        return cable.debug(port, subject, session, gdb.as_deref(), output);
    }
    let trial = Trial::open(subject, output)?;
    let script = session.furnish(&trial.root)?;
    let installer = choice.apply(&trial, output)?;
    let gdb = Gdb::new(
        &GDB.find(gdb.as_deref())?,
        GDB.chosen(gdb.as_deref()).is_some(),
        &trial.root,
        installer.as_ref(),
    )?;
    script::add(&trial.root, installer.as_ref(), &script)?;
    // A user's image has no network that we can reach.
    let console = Console::start(&trial.image_with("/bin/sh")?, &[], io::stdout())?;
    session.attend(gdb, Box::new(console))
}
