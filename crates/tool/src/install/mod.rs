//! `install`: puts the loader where a root's programs look for theirs.

mod place;
mod record;
mod undo;

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use serde::Serialize;

use self::place::Place;
use self::record::Record;
use crate::board::{Board, Interpreter};
use crate::elf::Kind;
use crate::loader::{self, KERNEL_STACK, Loader};
use crate::output::{self, BAD, GOOD, Output, Size, count};
use crate::rootfs::{DefaultStack, Destination, Exclusions, Rootfs, Written};
use crate::survey::{ElfFile, Survey};
use crate::{check, pack};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic install rootfs.cramfs --pack --output new.cramfs
  xtensa-fdpic install root
  xtensa-fdpic install root --undo

An image is never changed. A folder is, and its original loader is kept in ROOT.xtensa-fdpic-undo.
Before you set a stack size, run your programs on the board with LD_DEBUG=statistics.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A root folder, a cramfs or romfs image, or a dump of the whole flash
    root: PathBuf,
    /// For an image: the new one to write. From a dump it is a dump, unless it ends in .cramfs or .romfs
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The board's partitions [default: a dump's own, or partition-table.bin beside the image]
    #[arg(long, value_name = "FILE", requires = "output")]
    partition_table: Option<PathBuf>,
    /// Then pack every program and library
    #[arg(long)]
    pack: bool,
    /// With --pack, keep debug information in DIR/PATH.debug
    #[arg(long, value_name = "DIR", requires = "pack")]
    debug_dir: Option<PathBuf>,
    /// The ld-xtensa-fdpic.so to install [default: the one that came with this tool]
    #[arg(long, value_name = "FILE", env = "XTENSA_FDPIC_LOADER")]
    loader: Option<PathBuf>,
    /// The stack of programs that set none; 0 leaves it to the root and the kernel [default: as last installed]
    #[arg(long, value_name = "SIZE", value_parser = loader::parse_stack_size)]
    stack_size: Option<u32>,
    #[command(flatten)]
    scope: check::Scope,
    /// Turn fast constants off again [default: as last installed]
    #[arg(long, conflicts_with = "fast_constants")]
    no_fast_constants: bool,
    /// Install even if the check finds faults
    #[arg(long)]
    force: bool,
    /// Put the original loader back
    #[arg(long, conflicts_with_all = ["stack_size", "fast_constants", "no_fast_constants", "force", "no_undo", "pack", "output"])]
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
    /// Empty if the check's faults stopped the work.
    installed: Vec<Installed>,
    programs_with_own_stack_size: usize,
    undo_folder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pack: Option<pack::Report>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<Written>,
}

#[derive(Serialize)]
struct Installed {
    #[serde(serialize_with = "output::path")]
    path: PathBuf,
    changed: bool,
    stack_size: u32,
    fast_constants: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let board = Board::open(&options.root, &options.scope.environment, output)?;
    let root = &board.root;
    if options.undo {
        return undo::run(root, options.undo_folder.as_deref(), output);
    }
    let inputs = Vec::from_iter(
        [&options.scope.environment.etc, &options.loader].into_iter().flat_map(Option::as_deref),
    );
    let destination =
        Destination::choose(root, options.output.as_deref(), options.partition_table.as_deref(), &inputs)?;
    let loader = Loader::find(options.loader.as_deref())?;
    if !loader.is_of_this_version() {
        let (theirs, ours) = (&loader.version, env!("CARGO_PKG_VERSION"));
        output.warn(format_args!("the loader is version {theirs}, but the check answers for version {ours}"));
    }
    let folder = root.folder().filter(|_| !options.no_undo);
    let mut record = folder.map(|folder| Record::open(folder, options.undo_folder.as_deref())).transpose()?;
    let (survey, exclusions) = (Survey::of(root), options.scope.exclusions(root, output));
    let sets_own_stack = |elf: &&ElfFile| matches!(elf.kind, Kind::Program { stack_size: 1.., .. });
    let mut report = Report {
        check: check::before_install(&board, &survey, &exclusions, &options.scope, output)?,
        loader_version: loader.version.clone(),
        installed: Vec::new(),
        programs_with_own_stack_size: survey.elf_files.iter().filter(sets_own_stack).count(),
        undo_folder: None,
        pack: None,
        image: None,
    };
    if report.check.has_faults() && !options.force {
        return output.report(&report).map(|()| ExitCode::FAILURE);
    }

    let places = places(&board, &survey, &exclusions)?;
    for place in &places {
        report.installed.push(install(root, place, loader.clone(), options, record.as_mut(), output)?);
    }
    if let Some(record) = record.filter(|record| places.iter().any(|place| record.has(&place.path))) {
        let kept_in = record.folder().canonicalize()?;
        if folder.is_some_and(|root| kept_in.starts_with(root.folder())) {
            output
                .warn(format_args!("{} is inside the root, and will take flash", record.folder().display()));
        }
        report.undo_folder = Some(record.folder().display().to_string());
    }
    let pack_all =
        || pack::Packer::default().pack_root(root, &exclusions, options.debug_dir.as_deref(), output);
    report.pack = options.pack.then(pack_all);
    report.image = destination.map(|destination| destination.write(root, output)).transpose()?;
    output.report(&report)?;
    Ok(report.pack.as_ref().map_or(ExitCode::SUCCESS, pack::Report::status))
}

/// Each file that some program's PT_INTERP leads to, once. None is added for a program that is excluded.
fn places(board: &Board, survey: &Survey, exclusions: &Exclusions) -> Result<Vec<Place>> {
    let place_for = |elf: &ElfFile| {
        let Kind::Program { interpreter, .. } = &elf.kind else { return None };
        match Interpreter::judge(board, interpreter) {
            Interpreter::Present(path) => Some(path),
            Interpreter::Absent(path, _) if !elf.name_in_each_folder(exclusions).is_empty() => Some(path),
            _ => None,
        }
    };
    let paths: BTreeSet<PathBuf> = survey.elf_files.iter().filter_map(place_for).collect();
    ensure!(
        !paths.is_empty(),
        "no Xtensa FDPIC program in {} leads to uClibc-ng's loader, so there is nothing to replace",
        board.root.name()
    );
    paths.iter().map(|path| Place::behind(&board.root, path)).collect()
}

fn install(
    root: &Rootfs,
    place: &Place,
    mut loader: Loader,
    options: &Options,
    record: Option<&mut Record>,
    output: &Output,
) -> Result<Installed> {
    let earlier = place.our_loader();
    if let Some(size) = options.stack_size.or(earlier.as_ref().map(Loader::stack_size)) {
        loader.set_stack_size(size)?;
    }
    let by_root = DefaultStack::of(root, output);
    if let Some(DefaultStack { size, source }) = by_root.as_ref().filter(|it| it.size < loader.stack_size()) {
        let [new, old] = [loader.stack_size(), *size].map(|size| Size(size.into()));
        output.warn(format_args!(
            "--stack-size raises every process's stack to {new}, from the {old} that {} sets; \
             --stack-size 0 leaves it there",
            source.display()
        ));
    }
    let were_fast = earlier.as_ref().is_some_and(Loader::has_fast_constants);
    loader.set_fast_constants(options.scope.fast_constants || (were_fast && !options.no_fast_constants))?;
    // An earlier install of ours is not the original.
    if let (Some(record), None) = (record, earlier) {
        record.keep(&place.path, place.contents.as_deref())?;
    }
    place.write(root, &loader.contents)?;
    Ok(Installed {
        path: place.path.clone(),
        changed: place.contents.as_ref() != Some(&loader.contents),
        stack_size: Some(loader.stack_size())
            .filter(|size| *size != 0)
            .or(by_root.map(|it| it.size))
            .unwrap_or(KERNEL_STACK),
        fast_constants: loader.has_fast_constants(),
    })
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.check)?;
        if self.installed.is_empty() {
            return writeln!(
                out,
                "{BAD}Not installed.{BAD:#} Mend the faults, skip their files with --exclude, or use --force."
            );
        }
        for Installed { path, changed, stack_size, fast_constants } in &self.installed {
            let verb = if *changed { "Installed" } else { "Already installed:" };
            let (version, path, stack) = (&self.loader_version, path.display(), Size((*stack_size).into()));
            writeln!(
                out,
                "{GOOD}{verb}{GOOD:#} ld-xtensa-fdpic {version} as {path}, default stack {stack}{}.",
                if *fast_constants { ", with fast constants" } else { "" }
            )?;
        }
        if self.programs_with_own_stack_size != 0 {
            let programs = count(self.programs_with_own_stack_size, "program sets its", "programs set their");
            writeln!(out, "{programs} own stack size, which comes before the default.")?;
        }
        self.pack.iter().try_for_each(|pack| write!(out, "{pack}"))?;
        match (&self.image, &self.undo_folder) {
            (Some(image), _) => write!(out, "{image}"),
            (None, Some(folder)) => writeln!(out, "What --undo needs is in {folder}."),
            (None, None) => writeln!(out, "There is no copy of the original loader for --undo."),
        }
    }
}
