//! `install`: puts the loader where a root's programs look for theirs.

mod place;
mod record;
mod undo;

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use serde::Serialize;

use self::place::Place;
use self::record::Record;
use crate::check;
use crate::loader::{self, KERNEL_STACK, Loader};
use crate::output::{self, BAD, GOOD, Output, Size, count};
use crate::root::Root;
use crate::survey::{ElfFile, Kind, is_uclibc_loader, survey};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic install root
  xtensa-fdpic install root --stack-size 32K
  xtensa-fdpic install root --undo

To choose a stack size, run your programs on the board with LD_DEBUG=statistics.
The original loader is kept outside the root, in ROOT.xtensa-fdpic-undo.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The folder that becomes / on the board
    root: PathBuf,
    /// The ld-xtensa-fdpic.so to install [default: the one that came with this tool]
    #[arg(long, value_name = "FILE", env = "XTENSA_FDPIC_LOADER")]
    loader: Option<PathBuf>,
    /// The stack of programs that set none; 0 for the kernel's 128K [default: as last installed]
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
    #[arg(long, conflicts_with_all = ["stack_size", "fast_constants", "no_fast_constants", "force", "no_undo"])]
    undo: bool,
    /// Where the original loader is kept [default: ROOT.xtensa-fdpic-undo]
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
    /// Empty if the check's faults stopped the work.
    installed: Vec<Installed>,
    programs_with_own_stack_size: usize,
    undo_folder: Option<String>,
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
    let root = Root::open(&options.root)?;
    if options.undo {
        return undo::run(&root, options.undo_folder.as_deref(), output);
    }
    let loader = Loader::find(options.loader.as_deref())?;
    if !loader.is_of_this_version() {
        let (theirs, ours) = (&loader.version, env!("CARGO_PKG_VERSION"));
        output.warn(format_args!("the loader is version {theirs}, but the check answers for version {ours}"));
    }
    let mut record =
        (!options.no_undo).then(|| Record::open(&root, options.undo_folder.as_deref())).transpose()?;
    let files = survey(&root)?;
    let places = places(&root, &files)?;
    let sets_own_stack = |elf: &&ElfFile| matches!(elf.kind, Kind::Program { stack_size: 1.., .. });
    let mut report = Report {
        check: check::before_install(&root, &files, &options.scope, output)?,
        loader_version: loader.version.clone(),
        installed: Vec::new(),
        programs_with_own_stack_size: files.iter().filter(sets_own_stack).count(),
        undo_folder: None,
    };
    if report.check.has_faults() && !options.force {
        return output.report(&report).map(|()| ExitCode::FAILURE);
    }
    for place in &places {
        report.installed.push(install(&root, place, loader.clone(), options, record.as_mut())?);
    }
    if let Some(record) = record.filter(|record| places.iter().any(|place| record.has(&place.path))) {
        if record.folder().canonicalize()?.starts_with(root.folder()) {
            output
                .warn(format_args!("{} is inside the root, and will take flash", record.folder().display()));
        }
        report.undo_folder = Some(record.folder().display().to_string());
    }
    output.report(&report).map(|()| ExitCode::SUCCESS)
}

/// Each file that some program's PT_INTERP leads to, once.
fn places(root: &Root, files: &[ElfFile]) -> Result<Vec<Place>> {
    let interpreters = files.iter().filter_map(|elf| match &elf.kind {
        Kind::Program { interpreter, .. } => Some(interpreter.as_path()),
        _ => None,
    });
    let names: BTreeSet<&Path> = interpreters.filter(|name| is_uclibc_loader(name)).collect();
    ensure!(
        !names.is_empty(),
        "no Xtensa FDPIC program in {} asks for uClibc-ng's loader, so there is nothing to replace",
        root.folder().display()
    );
    let mut places = names.into_iter().map(|name| Place::behind(root, name)).collect::<Result<Vec<_>>>()?;
    places.sort_by(|one, other| one.path.cmp(&other.path));
    places.dedup_by(|one, other| one.path == other.path);
    Ok(places)
}

fn install(
    root: &Root,
    place: &Place,
    mut loader: Loader,
    options: &Options,
    record: Option<&mut Record>,
) -> Result<Installed> {
    let earlier = place.our_loader();
    if let Some(size) = options.stack_size.or(earlier.as_ref().map(Loader::stack_size)) {
        loader.set_stack_size(size)?;
    }
    let were_fast = earlier.as_ref().is_some_and(Loader::has_fast_constants);
    loader.set_fast_constants(options.scope.fast_constants || (were_fast && !options.no_fast_constants))?;
    // An earlier install of ours is not the original.
    if let (Some(record), None) = (record, earlier) {
        record.keep(&place.path, place.contents.as_deref())?;
    }
    place.write(root, Some(&loader.contents))?;
    Ok(Installed {
        path: place.path.clone(),
        changed: place.contents.as_ref() != Some(&loader.contents),
        stack_size: Some(loader.stack_size()).filter(|size| *size != 0).unwrap_or(KERNEL_STACK),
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
        match &self.undo_folder {
            Some(folder) => writeln!(out, "What --undo needs is in {folder}."),
            None => writeln!(out, "There is no copy of the original loader for --undo."),
        }
    }
}
