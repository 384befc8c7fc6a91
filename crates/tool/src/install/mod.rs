//! `install`: puts the loader where a root's programs look for theirs.

mod companion;
mod installer;
mod place;
mod record;
mod undo;

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

pub use self::companion::Companion;
use self::installer::{Added, Changes, Installed, Subject};
pub use self::installer::{Installer, Settings};
use self::record::Record;
use crate::board::Board;
use crate::elf::Kind;
use crate::output::{BAD, GOOD, Output, Size, count};
use crate::rootfs::{Destination, Written};
use crate::survey::{ElfFile, Survey};
use crate::{check, pack};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic install build/ --pack --output new/
  xtensa-fdpic install rootfs.cramfs --with debug-server,crash-reports --output new.cramfs
  xtensa-fdpic install root
  xtensa-fdpic install root --undo

An image is never changed. A root folder is, and its original loader is kept in ROOT.xtensa-fdpic-undo.
Before you set a stack size, run your programs on the board with LD_DEBUG=statistics.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A root folder, a cramfs or romfs image, or a dump of the whole flash
    root: PathBuf,
    /// For an image: the new one to write. It has the same form, or is the root alone if it ends in .cramfs or .romfs
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The board's partitions [default: a dump's own, or partition-table.bin beside the image]
    #[arg(long, value_name = "FILE", requires = "output")]
    partition_table: Option<PathBuf>,
    #[command(flatten)]
    settings: Settings,
    /// With --pack, keep debug information in DIR/PATH.debug
    #[arg(long, value_name = "DIR", requires = "pack")]
    debug_dir: Option<PathBuf>,
    #[command(flatten)]
    scope: check::Scope,
    /// Install even if the check finds faults
    #[arg(long)]
    force: bool,
    /// Put the original loader back
    #[arg(long, conflicts_with_all = ["stack_size", "fast_constants", "no_fast_constants", "force", "no_undo", "pack", "with", "output"])]
    undo: bool,
    /// Where the original loader is kept [default: ROOT.xtensa-fdpic-undo]
    #[arg(long, value_name = "FOLDER", conflicts_with = "output")]
    undo_folder: Option<PathBuf>,
    /// Keep no copy of the original loader
    #[arg(long, conflicts_with = "undo_folder")]
    no_undo: bool,
}

#[derive(Serialize)]
struct Report {
    check: check::Report,
    loader_version: String,
    loader_build: Option<String>,
    /// Empty if the check's faults stopped the work.
    #[serde(flatten)]
    changes: Changes,
    programs_with_own_stack_size: usize,
    undo_folder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<Written>,
    #[serde(skip)]
    loader_name: String,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let board = Board::open(&options.root, &options.scope.environment, output)?;
    let root = &board.root;
    if options.undo {
        return undo::run(root, options.undo_folder.as_deref(), output);
    }
    let inputs = Vec::from_iter(
        [&options.scope.environment.etc, &options.settings.loader].into_iter().flat_map(Option::as_deref),
    );
    let destination =
        Destination::choose(root, options.output.as_deref(), options.partition_table.as_deref(), &inputs)?;
    let installer = Installer::new(&options.settings, options.scope.fast_constants, output)?;
    let folder = root.folder().filter(|_| !options.no_undo);
    let mut record = folder.map(|folder| Record::open(folder, options.undo_folder.as_deref())).transpose()?;
    let (survey, exclusions) = (Survey::of(root), options.scope.exclusions(root, output));
    let sets_own_stack = |elf: &&ElfFile| matches!(elf.kind, Kind::Program { stack_size: 1.., .. });
    let mut report = Report {
        check: check::before_install(&board, &survey, &exclusions, &options.scope, output)?,
        loader_version: installer.loader.version.clone(),
        loader_build: installer.loader.build.clone(),
        loader_name: installer.loader.name(),
        changes: Changes::default(),
        programs_with_own_stack_size: survey.elf_files.iter().filter(sets_own_stack).count(),
        undo_folder: None,
        image: None,
    };
    if report.check.has_faults() && !options.force {
        return output.report(&report).map(|()| ExitCode::FAILURE);
    }

    let subject = Subject { board: &board, survey: &survey, exclusions: &exclusions };
    report.changes = installer.apply(&subject, record.as_mut(), options.debug_dir.as_deref(), output)?;
    if let Some(record) =
        record.filter(|record| report.changes.installed.iter().any(|it| record.has(&it.path)))
    {
        let kept_in = record.folder().canonicalize()?;
        if folder.is_some_and(|root| kept_in.starts_with(root.folder())) {
            output
                .warn(format_args!("{} is inside the root, and will take flash", record.folder().display()));
        }
        report.undo_folder = Some(record.folder().display().to_string());
    }
    report.image = destination.map(|destination| destination.write(root, output)).transpose()?;
    output.report(&report)?;
    Ok(report.changes.pack.as_ref().map_or(ExitCode::SUCCESS, pack::Report::status))
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.check)?;
        if self.changes.installed.is_empty() {
            return writeln!(
                out,
                "{BAD}Not installed.{BAD:#} Mend the faults, skip their files with --exclude, or use --force."
            );
        }
        for Installed { path, changed, stack_size, fast_constants } in &self.changes.installed {
            let verb = if *changed { "Installed" } else { "Already installed:" };
            let (version, path, stack) = (&self.loader_name, path.display(), Size((*stack_size).into()));
            writeln!(
                out,
                "{GOOD}{verb}{GOOD:#} ld-xtensa-fdpic {version} as {path}, default stack {stack}{}.",
                if *fast_constants { ", with fast constants" } else { "" }
            )?;
        }
        for Added { name, path } in &self.changes.companions {
            let (title, usage) = name.title_and_use();
            writeln!(out, "{GOOD}Installed{GOOD:#} {title} as {}: {usage}.", path.display())?;
        }
        if self.programs_with_own_stack_size != 0 {
            let programs = count(self.programs_with_own_stack_size, "program sets its", "programs set their");
            writeln!(out, "{programs} own stack size, which comes before the default.")?;
        }
        self.changes.pack.iter().try_for_each(|pack| write!(out, "{pack}"))?;
        match (&self.image, &self.undo_folder) {
            (Some(image), _) => write!(out, "{image}"),
            (None, Some(folder)) => writeln!(out, "What --undo needs is in {folder}."),
            (None, None) => writeln!(out, "There is no copy of the original loader for --undo."),
        }
    }
}
