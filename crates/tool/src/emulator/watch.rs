//! What `run` has the emulator watch for, and what it says afterwards.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use tempfile::TempPath;

use super::depths::{self, Depths};
use super::fault;
use super::image::Image;
use super::origins::Origins;
use super::report::Report;
use crate::output::Output;
use crate::rootfs::Rootfs;

#[derive(Clone, clap::Args)]
#[group(id = "watching")]
pub struct Options {
    /// Afterwards, print how much stack each program has used, and save that for `install --stacks`
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "stacks.txt")]
    stacks: Option<PathBuf>,
    /// Go on when a program overflows its stack, as a board does
    #[arg(long)]
    no_stack_check: bool,
    /// To name functions and lines: where `pack --debug-dir` put the side files, or a folder of files with symbols
    #[arg(long, value_name = "DIR")]
    pub debug_dir: Vec<PathBuf>,
}

pub struct Watch {
    options: Options,
    /// `None` if the emulator writes none.
    report: Option<TempPath>,
}

impl Options {
    /// For mistakes that would otherwise show only after the run.
    pub fn check(&self) -> Result<()> {
        for folder in &self.debug_dir {
            fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        }
        self.stacks.iter().try_for_each(|file| depths::check_place(file))
    }
}

impl Watch {
    /// Returns the image to boot.
    pub fn over(image: Image, options: Options, output: &Output) -> Result<(Self, Image)> {
        if !image.has_property("report") {
            let qemu = image.qemu.display();
            if image.is_esp32s3 {
                output.warn(format_args!(
                    "{qemu} is an older emulator, which cannot watch stacks or stores to flash. \
                     Without --qemu and XTENSA_FDPIC_QEMU the tool brings its own"
                ));
            }
            if let Some(file) = &options.stacks {
                output
                    .warn(format_args!("{qemu} cannot measure stacks, so {} is not written", file.display()));
            }
            return Ok((Self { options, report: None }, image));
        }
        let report = tempfile::Builder::new().prefix("xtensa-fdpic-report-").tempfile();
        let report = report.context("cannot make a temporary file")?.into_temp_path();
        let image = image.with_property(&format!("report={}", report.to_string_lossy().replace(',', ",,")));
        let image = if options.no_stack_check { image } else { image.checking_stacks() };
        Ok((Self { options, report: Some(report) }, image))
    }

    /// For when the emulator has ended. A fault that stopped it takes the place of the run's own `result`.
    pub fn conclude<T>(self, result: Result<T>, root: &Rootfs, output: &Output) -> Result<T> {
        let Some(file) = &self.report else { return result };
        let read = || Report::parse(&fs::read(file)?);
        let report = read().context("cannot read the emulator's report")?;
        if let Some(fault) = &report.fault {
            bail!(fault::explain(fault, &report, &Origins::of(root), &self.options.debug_dir, output));
        }
        let value = result?;
        if let Some(program) = report.programs.values().find(|program| program.stack == 0) {
            let path = program.path.display();
            output.warn(format_args!(
                "the emulator found no stack for {path} in this kernel, and did not watch it"
            ));
        }
        if let Some(file) = &self.options.stacks {
            output.report(&Depths::save(&report, &Origins::of(root), file)?)?;
        }
        Ok(value)
    }
}
