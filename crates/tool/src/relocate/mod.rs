//! `relocate`: the post-processor for custom relocations, which docs/custom-relocations.md describes.

mod apply;
mod entry;
mod evaluate;
mod parser;
mod sections;
mod syntax;

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::atomic;
use crate::output::{Output, count};
pub use apply::{Relocated, apply, unprocessed_entries};
pub use parser::NESTING_LIMIT;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic relocate libfoo.so              Apply its entries, and mark them as done
  xtensa-fdpic relocate --dry-run libfoo.so    Only find out whether that would work

Run it after the linker. After any error the file is as it was.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A linked ELF file, of any machine
    file: PathBuf,
    /// Write nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
}

#[derive(Serialize)]
struct Report {
    file: String,
    dry_run: bool,
    applied: usize,
    already_done: usize,
    ignored: usize,
    machines: BTreeSet<String>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let name = options.file.display().to_string();
    let Relocated { file, applied, already_done, ignored, machines, warnings } =
        read_regular(&options.file).and_then(|file| apply(&file)).with_context(|| name.clone())?;
    for warning in warnings {
        output.warn(format_args!("{name}: {warning}"));
    }
    if !options.dry_run {
        atomic::replace(&options.file, &file)?;
    }
    output.report(&Report {
        file: name,
        dry_run: options.dry_run,
        applied,
        already_done,
        ignored,
        machines,
    })?;
    Ok(ExitCode::SUCCESS)
}

/// Opening a pipe or a device could block.
fn read_regular(path: &Path) -> Result<Vec<u8>> {
    ensure!(fs::metadata(path)?.is_file(), "not a regular file");
    Ok(fs::read(path)?)
}

impl Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { file, applied, already_done, ignored, .. } = self;
        if applied + already_done + ignored == 0 {
            return writeln!(formatter, "{file}: no custom relocations");
        }
        let verb = if self.dry_run { "would apply" } else { "applied" };
        let applied = count(*applied, "relocation", "relocations");
        writeln!(formatter, "{file}: {verb} {applied}; {already_done} already done, {ignored} ignored")?;
        self.machines.iter().try_for_each(|machine| writeln!(formatter, "  machine: {machine}"))
    }
}
