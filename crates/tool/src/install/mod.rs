//! `install`: puts the loader where a root's programs look for theirs.

mod companion;
mod installer;
mod place;
mod undo;

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

pub use self::companion::Companion;
use self::installer::{Added, Changes, Installed, Subject};
pub use self::installer::{Installer, Settings};
use crate::add::{self, Adder};
use crate::board::Board;
use crate::elf::Kind;
use crate::output::{BAD, GOOD, Output, Plain, Size, count};
use crate::rootfs::{Destination, Record, Rootfs, Target, Written};
use crate::stack::Measured;
use crate::survey::{ElfFile, Survey};
use crate::{check, pack};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic install build/ --pack --output new/
  xtensa-fdpic install rootfs.cramfs --with debug-server,crash-reports --output new.cramfs
  xtensa-fdpic install build/ --pack --prune --add app:/usr/bin/ --output new/
  xtensa-fdpic install build/ --fix-stacks --stacks stacks.txt --output new/
  xtensa-fdpic install new/ --undo --output old/
  xtensa-fdpic install root

An image is never changed, and a root folder is. The original loader is kept beside the result, in NAME.xtensa-fdpic-undo.
To measure stacks, use `run --stacks`, or LD_DEBUG=statistics on the board.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("packing").args(["pack", "prune"]).multiple(true))]
pub struct Options {
    /// An image, or a root folder
    root: PathBuf,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    measured: Measured,
    /// With --pack, keep debug information in DIR/PATH.debug
    #[arg(long, value_name = "DIR", requires = "packing")]
    debug_dir: Option<PathBuf>,
    /// Put a file or folder in the root too, as `add` does
    #[arg(long, value_name = "SOURCE[:PATH]")]
    add: Vec<String>,
    /// Take the libraries that those lack from this sysroot or folder
    #[arg(long, value_name = "DIR", requires = "add")]
    sysroot: Vec<PathBuf>,
    #[command(flatten)]
    scope: check::Scope,
    /// Install even if the check finds faults
    #[arg(long)]
    force: bool,
    /// Put the original loader back
    #[arg(long, conflicts_with_all = ["stack_size", "fast_constants", "no_fast_constants", "no_plans", "force", "no_undo", "pack", "prune", "with", "add", "slow_constants", "fix_stacks", "stacks"])]
    undo: bool,
    /// Where the original loader is kept [default: beside the root or the new image]
    #[arg(long, value_name = "FOLDER")]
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
    added: Vec<add::Added>,
    programs_with_own_stack_size: usize,
    undo_folder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<Written>,
    #[serde(skip)]
    loader_name: String,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let Options { settings, scope, .. } = options;
    // Packing the whole root packs them too, and keeps their symbols.
    let adder = Adder::new(
        &options.add,
        &options.sysroot,
        (settings.pack || settings.pruning.prune).then_some(false),
    )?;
    let board = Board::open(&options.root, &scope.environment, output)?;
    let root = &board.root;
    let inputs = [&scope.environment.etc, &settings.loader, &options.measured.stacks]
        .into_iter()
        .flat_map(Option::as_deref);
    let inputs = Vec::from_iter(inputs.chain(adder.sources()));
    let destination = Destination::choose(root, options.target.output.as_deref(), &inputs, output)?;
    if options.undo {
        return undo::run(root, options.undo_folder.as_deref(), destination, output);
    }
    let mut installer = Installer::new(settings, scope.fast_constants, output)?;
    installer.evidence = options.measured.read()?;
    let draft = if adder.is_empty() { root.clone() } else { root.draft()? };
    let added = adder.add(&board.with_root(draft.clone()), output)?;
    let (survey, exclusions) = (Survey::of(&draft), scope.exclusions(root, output));
    let board_to_be = board.with_root(draft.clone());
    let sets_own_stack = |elf: &&ElfFile| matches!(elf.kind, Kind::Program { stack_size: 1.., .. });
    let mut report = Report {
        check: check::before_install(&board_to_be, &survey, &exclusions, scope, output)?,
        loader_version: installer.loader.version.clone(),
        loader_build: installer.loader.build.clone(),
        loader_name: installer.loader.name(),
        changes: Changes::default(),
        added: Vec::new(),
        programs_with_own_stack_size: survey.elf_files.iter().filter(sets_own_stack).count(),
        undo_folder: None,
        image: None,
    };
    add::Added::escalate(&added, &mut report.check);
    if report.check.has_faults() && !options.force {
        return output.report(&report).map(|()| ExitCode::FAILURE);
    }

    let kept =
        settings.pruning.kept(&draft)?.map(|kept| kept.and(added.iter().map(|each| each.path.clone())));
    let subject = Subject { board: &board_to_be, survey: &survey, exclusions: &exclusions, kept };
    let (mut record, folder) = record_for(options, root, destination.as_ref())?;
    installer.note_originals(&subject, &mut record)?;
    if options.no_undo {
        record = Record::default();
    }
    if destination.is_none() && !options.no_undo {
        record.save(&folder)?;
        if root
            .folder()
            .is_some_and(|root| folder.canonicalize().is_ok_and(|it| it.starts_with(root.folder())))
        {
            output.warn(format_args!("{} is inside the root, and will take flash", folder.display()));
        }
    }
    add::Added::settle(&added, root)?;
    report.added = added;
    let subject = Subject { board: &board.with_root(root.clone()), ..subject };
    report.changes = installer.apply(&subject, options.debug_dir.as_deref(), output)?;
    for problem in check::stacks_after_install(subject.board, &exclusions, output) {
        report.check.add(problem, None);
    }
    if report.changes.installed.iter().any(|it| record.has(&it.path)) {
        report.undo_folder = Some(folder.display().to_string());
    }
    if let Some(mut destination) = destination {
        (destination.record, destination.record_folder) = (record, folder);
        let save_side_files = || report.changes.pack.iter().try_for_each(|pack| pack.save_side_files(output));
        report.image = Some(destination.write_after(root, output, save_side_files)?);
    }
    output.report(&report)?;
    Ok(report.changes.pack.as_ref().map_or(ExitCode::SUCCESS, pack::Report::status))
}

/// What earlier installs have noted, and the folder for the new record.
fn record_for(
    options: &Options,
    root: &Rootfs,
    destination: Option<&Destination>,
) -> Result<(Record, PathBuf)> {
    let (chosen, own) =
        (options.undo_folder.as_ref().map(std::path::absolute).transpose()?, Record::folder_for(root.path()));
    let earlier = chosen.as_ref().filter(|folder| destination.is_none() || folder.exists()).unwrap_or(&own);
    let record = if options.no_undo { Record::default() } else { Record::read(earlier)? };
    Ok((record, chosen.or(destination.map(|it| it.record_folder.clone())).unwrap_or(own)))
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
        add::Added::list(&self.added, out)?;
        for Added { name, path } in &self.changes.companions {
            let (title, usage) = name.title_and_use();
            writeln!(out, "{GOOD}Installed{GOOD:#} {title} as {}: {usage}.", path.display())?;
        }
        if self.programs_with_own_stack_size != 0 {
            let programs = count(self.programs_with_own_stack_size, "program sets its", "programs set their");
            writeln!(out, "{programs} own stack size, which comes before the default.")?;
        }
        for path in &self.changes.slow_constants {
            writeln!(
                out,
                "The constants of {} stay on the instruction bus.",
                Plain(&path.to_string_lossy())
            )?;
        }
        self.changes.stacks.iter().try_for_each(|stack| write!(out, "{stack}"))?;
        self.changes.pack.iter().try_for_each(|pack| write!(out, "{pack}"))?;
        write!(out, "{}", self.changes.plans)?;
        match &self.undo_folder {
            Some(folder) => writeln!(out, "What --undo needs is in {folder}.")?,
            None => writeln!(out, "There is no copy of the original loader for --undo.")?,
        }
        self.image.iter().try_for_each(|image| write!(out, "{image}"))
    }
}
