//! `symbolize`: a crash report from `LD_DEBUG=crash`, with functions and lines in the place of offsets.

#[cfg(unix)]
mod backtrace;
mod build;
mod live;
mod report;
mod symbols;

use std::fmt::{self, Display};
use std::fs;
use std::io::{self, Read};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::output::{BAD, Output, STRONG};
use crate::rootfs::{Partitions, Rootfs};
#[cfg(unix)]
pub(crate) use backtrace::{Call, backtrace};
pub(crate) use live::Collector;
use report::{Crash, Frame};
use symbols::Search;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic symbolize root console.log
  xtensa-fdpic symbolize root --debug-dir symbols     Paste the report, then press Ctrl-D

The text may hold other output, and several reports.
The exit status is 1 if it holds none.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    root: PathBuf,
    /// What the console showed [default: standard input]
    log: Option<PathBuf>,
    /// Where `pack --debug-dir` put the side files, or a folder of files with symbols
    #[arg(long, value_name = "DIR")]
    debug_dir: Vec<PathBuf>,
    #[command(flatten)]
    partitions: Partitions,
}

#[derive(Serialize)]
struct Report {
    crashes: Vec<Crash>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let root = Rootfs::open_in(&options.root, &options.partitions, output)?.mounted(None, output)?;
    for folder in &options.debug_dir {
        fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    }
    let log = options.log.as_ref().filter(|path| path.as_os_str() != "-");
    let name = log.map_or("standard input".into(), |path| path.display().to_string());
    let mut bytes = Vec::new();
    match log {
        Some(path) => fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)),
        None => io::stdin().read_to_end(&mut bytes),
    }
    .with_context(|| format!("cannot read {name}"))?;
    let crashes = report::parse(&bytes).with_context(|| name.clone())?;
    ensure!(!crashes.is_empty(), "{name} has no crash report; run the program with LD_DEBUG=crash");

    explain(crashes, &Search { root: &root, folders: &options.debug_dir, output })?;
    Ok(ExitCode::SUCCESS)
}

/// Prints the reports that `console` holds. The files are read afresh, since they may have been rebuilt.
pub(crate) fn explain_text(
    console: &[u8],
    root: &Rootfs,
    folders: &[PathBuf],
    output: &Output,
) -> Result<()> {
    explain(report::parse(console)?, &Search { root, folders, output })
}

fn explain(mut crashes: Vec<Crash>, search: &Search) -> Result<()> {
    let output = search.output;
    search.add_sources(crashes.iter_mut().flat_map(|crash| &mut crash.frames), |module, refusals| {
        refusals.iter().for_each(|refusal| output.warn(refusal));
        output.warn(format_args!("no symbols for {module}; give --debug-dir"));
    });
    output.report(&Report { crashes })
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (index, crash) in self.crashes.iter().enumerate() {
            if index != 0 {
                writeln!(out)?;
            }
            if let Some(title) = &crash.title {
                writeln!(out, "{BAD}{title}{BAD:#}")?;
            }
            for (label, text) in [("cause", &crash.cause), ("stack", &crash.stack)] {
                text.iter().try_for_each(|text| writeln!(out, "{label}: {text}"))?;
            }
            crash.frames.iter().try_for_each(|frame| write!(out, "{frame}"))?;
        }
        Ok(())
    }
}

impl Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let label = format!("#{}{}", self.number, if self.is_guess { "?" } else { "" });
        let place = self.place.as_ref().map(|place| format!("{}+{:#x}", place.module, place.offset));
        let place = place.unwrap_or_else(|| format!("{:#010x}", self.address));
        if self.sources.is_empty() {
            writeln!(out, "{}", format!("{label:<4} {place} {}", self.remark).trim_end())?;
        }
        for (index, source) in self.sources.iter().enumerate() {
            write!(out, "{label:<4} {STRONG}{}{STRONG:#}", source.function.as_deref().unwrap_or("??"))?;
            if let (Some(file), Some(line)) = (&source.file, source.line) {
                write!(out, " at {file}:{line}")?;
            }
            writeln!(out, " ({})", if index + 1 < self.sources.len() { "inlined" } else { &place })?;
        }
        if self.repeats != 0 {
            writeln!(out, "     and {} more like it", self.repeats)?;
        }
        Ok(())
    }
}
