//! `files`: writes out what the tool carries, for other build systems.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use crate::carried;
use crate::output::{self, Output};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic files sdk       Then compile with -I sdk/include; the loader is in sdk/share/xtensa-fdpic";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The folder that gets `include` and `share`
    folder: PathBuf,
}

#[derive(Serialize)]
struct Report {
    #[serde(serialize_with = "output::paths")]
    files: Vec<PathBuf>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    output.report(&Report { files: carried::write_all(&options.folder)? }).map(|()| ExitCode::SUCCESS)
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.files.iter().try_for_each(|file| writeln!(out, "{}", file.display()))
    }
}
