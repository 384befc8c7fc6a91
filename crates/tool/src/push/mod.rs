//! `push`: sends files to a running board, through its own shell.

mod applets;
mod payload;
mod pusher;
mod reference;
mod room;
mod transfer;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;
use std::thread;

use anyhow::{Result, bail};

pub(crate) use self::payload::Payload;
pub(crate) use self::pusher::{Manner, Pusher};
pub(crate) use self::reference::root_with;
pub(crate) use self::transfer::Transfer;
use crate::link::{PORT_VARIABLE, Route, Serial};
use crate::output::Output;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic push app --port /dev/ttyUSB0                  To /tmp/app
  xtensa-fdpic push app S99app:/etc/init.d/ --ssh root@board
  xtensa-fdpic push plugin.so --watch --image new/ --port /dev/ttyUSB0

The board needs nothing but its BusyBox. A file takes the place of the old one only when its checksum is right.
`xtensa-fdpic monitor` may stay open on the same port; close any other terminal program.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A file or folder, and where it goes: at PATH, or inside it if that is a folder or ends in a slash [default: /tmp/]
    #[arg(value_name = "FILE[:PATH]", required = true)]
    files: Vec<String>,
    /// The board's serial console, such as /dev/ttyUSB0 or COM3
    #[arg(long, short, env = PORT_VARIABLE, required_unless_present = "ssh")]
    port: Option<PathBuf>,
    /// Go through your own ssh instead, to [USER@]HOST
    #[arg(long, value_name = "HOST")]
    ssh: Option<String>,
    /// Stay, and send the files again each time that they change
    #[arg(long, short)]
    watch: bool,
    #[command(flatten)]
    manner: Manner,
    #[command(flatten)]
    serial: Serial,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let Options { files, manner, serial, .. } = options;
    let route = match (&options.ssh, &options.port) {
        (Some(host), _) => Route::over_ssh(host, serial),
        (None, Some(port)) => Route::to_port(port, serial),
        (None, None) => bail!("give --port or --ssh"),
    };
    let mut pusher = Pusher::new(files, manner, manner.board(output)?, route, output)?;
    let is_well = pusher.push(output)?;
    if !options.watch {
        return Ok(if is_well { ExitCode::SUCCESS } else { ExitCode::FAILURE });
    }
    eprintln!("Watching for changes. Leave with Ctrl-C.");
    loop {
        thread::sleep(watch::BETWEEN_LOOKS);
        if pusher.has_news() {
            pusher.push_again(output);
        }
    }
}
