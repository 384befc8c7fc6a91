//! `path`: where the emulator or gdb is, for use by hand or from an editor.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use crate::output::{self, Output};
use crate::provision::programs::{GDB, QEMU};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Which {
    Gdb,
    Qemu,
}

#[derive(clap::Args)]
pub struct Options {
    program: Which,
}

#[derive(Serialize)]
struct Report {
    #[serde(serialize_with = "output::path")]
    path: PathBuf,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let program = match options.program {
        Which::Gdb => GDB,
        Which::Qemu => QEMU,
    };
    output.report(&Report { path: program.find(None)? }).map(|()| ExitCode::SUCCESS)
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "{}", self.path.display())
    }
}
