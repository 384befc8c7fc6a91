//! `size`: where a root's flash and RAM go.

mod changes;
mod exports;
mod measure;
mod page;
mod partitions;
mod report;
mod table;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};

use self::measure::Sizes;
use self::report::{Excess, Report};
use crate::atomic;
use crate::board::{Board, Environment};
use crate::output::{Output, parse_size};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic size rootfs.cramfs
  xtensa-fdpic size rootfs.cramfs --html size.html
  xtensa-fdpic size old.cramfs new.cramfs
  xtensa-fdpic size rootfs.cramfs --max-flash 3584K --max-ram 128K

The exit status is 1 if a limit is passed. With two roots, the limits are for the second.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    root: PathBuf,
    /// A newer root, to show how it differs
    #[arg(value_name = "NEW")]
    newer: Option<PathBuf>,
    #[command(flatten)]
    environment: Environment,
    /// Leave a file or folder out of the RAM figures; its flash still counts
    #[arg(long, value_name = "PATH")]
    exclude: Vec<PathBuf>,
    /// Also write a treemap, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Fail if the root takes more flash than this
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_flash: Option<u64>,
    /// Fail if a process of any program takes more RAM than this, with the text that cannot run in place
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_ram: Option<u64>,
    /// List every file and program, and not only the largest
    #[arg(long, short)]
    all: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    if let Some(page) = &options.html {
        check_page_place(page, options)?;
    }
    let measure = |root: &PathBuf| {
        Sizes::of(&Board::open(root, &options.environment, output)?, &options.exclude, output)
    };
    let first = measure(&options.root)?;
    let (before, sizes) = match &options.newer {
        Some(newer) => (Some(first), measure(newer)?),
        None => (None, first),
    };
    let report = Report {
        changes: before.as_ref().map(|before| changes::between(before, &sizes)),
        over_limit: over_limit(&sizes, options),
        sizes,
        before,
        lists_all: options.all,
    };
    if let Some(path) = &options.html {
        atomic::create(path, page::render(&report)?.as_bytes(), 0o644)?;
    }
    output.report(&report)?;
    Ok(if report.over_limit.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// A slip such as `size --html old.cramfs new.cramfs` must not cost an image.
fn check_page_place(page: &Path, options: &Options) -> Result<()> {
    let Ok(old) = fs::metadata(page) else { return Ok(()) };
    let is_text = old.is_file() && !fs::read(page)?.contains(&0);
    ensure!(is_text && page != options.root, "--html would replace {}, which is not a page", page.display());
    Ok(())
}

fn over_limit(sizes: &Sizes, options: &Options) -> Vec<Excess> {
    let flash = options.max_flash.map(|limit| Excess { program: None, size: Some(sizes.flash), limit });
    let ram = sizes.programs.iter().filter_map(|program| {
        let size = program.total_ram;
        Some(Excess { program: Some(program.path.clone()), size, limit: options.max_ram? })
    });
    flash.into_iter().chain(ram).filter(|each| each.size.is_none_or(|size| size > each.limit)).collect()
}
