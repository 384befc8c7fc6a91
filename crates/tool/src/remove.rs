//! `remove`: takes files out of a root, unless something needs them.

use std::collections::{BTreeSet, HashSet};
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use serde::Serialize;
use xtensa_fdpic_image::board_path;

use crate::board::{Board, Environment, OtherLoaders, Problem, Severity, Topic};
use crate::check;
use crate::elf::Kind;
use crate::output::{self, BAD, GOOD, Output, Plain, count};
use crate::plan;
use crate::rootfs::{Destination, Exclusions, Rootfs, Target, Written};
use crate::survey::Survey;
use crate::usage;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic remove build/ /usr/bin/app /lib/libapp.so --output new/
  xtensa-fdpic remove rootfs.cramfs /usr/share/doc --output new.cramfs

A folder goes with all that it holds, and a library with the links that lead to it.
An image is never changed. A root folder is.";

/// Where a name without a slash is looked for.
const USUAL_FOLDERS: [&str; 7] = ["/", "/bin", "/sbin", "/usr/bin", "/usr/sbin", "/lib", "/usr/lib"];
/// Without these a board does not start.
const VITAL: [&str; 3] = ["/init", "/sbin/init", "/bin/sh"];

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    #[arg(value_name = "IMAGE")]
    root: PathBuf,
    /// A file, link or folder on the board
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    environment: Environment,
    /// Remove them even if something needs them
    #[arg(long)]
    force: bool,
}

#[derive(Serialize)]
struct Report {
    /// Only what the removal brings about.
    check: check::Report,
    /// Empty if the check's faults stopped the work.
    #[serde(serialize_with = "output::paths")]
    removed: Vec<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<Written>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let board = Board::open(&options.root, &options.environment, output)?;
    let (root, inputs) = (&board.root, Vec::from_iter(options.environment.etc.as_deref()));
    let destination = Destination::choose(root, options.target.output.as_deref(), &inputs, output)?;
    let paths =
        with_links(root, options.paths.iter().map(|path| find(root, path)).collect::<Result<_>>()?, output);

    let check = remove_and_check(&board.with_root(root.draft()?), &paths, output)?;
    if check.has_faults() && !options.force {
        return output
            .report(&Report { check, removed: Vec::new(), image: None })
            .map(|()| ExitCode::FAILURE);
    }
    paths.iter().filter(|_| root.folder().is_some()).try_for_each(|path| root.remove(path))?;
    plan::renew(root, &Exclusions::default())?;
    let image = destination.map(|destination| destination.write(root, output)).transpose()?;
    output.report(&Report { check, removed: paths, image }).map(|()| ExitCode::SUCCESS)
}

/// The path of a name, which is not followed if it is a link.
fn find(root: &Rootfs, name: &Path) -> Result<PathBuf> {
    let folders = if name.components().count() == 1 { &USUAL_FOLDERS[..] } else { &USUAL_FOLDERS[..1] };
    let real = |path: PathBuf| {
        let path = board_path::join(root.resolve(path.parent()?).ok()?, path.file_name()?);
        root.entry(&path).is_ok().then_some(path)
    };
    let candidates = folders.iter().map(|folder| board_path::join(folder, name));
    let found = BTreeSet::from_iter(candidates.filter_map(real));
    match Vec::from_iter(found)[..] {
        [ref only] => Ok(only.clone()),
        [ref one, ref other, ..] => {
            bail!("both {} and {} could be meant: give the whole path", one.display(), other.display())
        }
        [] if name.file_name().is_none() => bail!("cannot remove {}", name.display()),
        [] => match root.on_board(name).and_then(real) {
            Some(path) => Ok(path),
            None => bail!("{} is not in {}", name.display(), root.name()),
        },
    }
}

/// Adds the links to libraries that go, and leaves out what is in a folder that goes.
fn with_links(root: &Rootfs, mut paths: BTreeSet<PathBuf>, output: &Output) -> Vec<PathBuf> {
    let goes = |paths: &BTreeSet<PathBuf>, path: &Path| path.ancestors().any(|each| paths.contains(each));
    let mut dangling = Vec::new();
    for (link, end) in root.links() {
        if goes(&paths, &end) && !goes(&paths, &link) {
            match root.read(&end).map(|contents| Kind::of(&contents)) {
                Ok(Kind::Library) => drop(paths.insert(link)),
                _ => dangling.push(link),
            }
        }
    }
    if let Some(first) = dangling.first() {
        let links = count(dangling.len(), "link", "links");
        output.warn(format_args!("{links} would lead nowhere, such as {}", first.display()));
    }
    paths.iter().filter(|path| path.parent().is_none_or(|folder| !goes(&paths, folder))).cloned().collect()
}

fn remove_and_check(board: &Board, paths: &[PathBuf], output: &Output) -> Result<check::Report> {
    let root = &board.root;
    let (before, survey) = (check::state_of(board, output), Survey::of(root));
    let (others, links) = (OtherLoaders::of(board, &survey), root.links());
    let vital = Vec::from_iter(VITAL.into_iter().filter(|path| root.is_file(path.as_ref())));
    paths.iter().try_for_each(|path| root.remove(path))?;

    let mut report = check::state_of(board, output).since(&before);
    // A plug-in or libc's own dlopen needs a library as much as a program does.
    report.escalate(|it| {
        [Topic::MissingLibrary, Topic::MissingSymbol, Topic::MissingVersion].contains(&it.topic)
    });
    let mut refuse = |path: &Path, cause: &str| {
        report.add(Problem::new(Severity::Fault, Topic::MissingLibrary, path.display(), cause), None);
    };
    for path in vital.into_iter().map(Path::new).filter(|path| !root.is_file(path)) {
        refuse(path, "would be gone, and the board cannot start without it");
    }
    let (gone, left): (Vec<_>, Vec<_>) =
        survey.elf_files.iter().partition(|elf| !root.is_file(elf.file.path()));
    let left = HashSet::<u64>::from_iter(left.iter().map(|elf| elf.file.status.identity));
    let mut names = HashSet::new();
    for elf in gone.iter().filter(|elf| elf.kind == Kind::Library) {
        if others.libraries.get(&elf.file.status.identity).is_some_and(|users| !users.is_disjoint(&left)) {
            refuse(elf.file.path(), "is needed by a program of another loader");
        }
        let links = links.iter().filter(|(_, end)| end == elf.file.path()).map(|(link, _)| link);
        names.extend(
            elf.file.names.iter().chain(links).filter_map(|path| Some(path.file_name()?.as_encoded_bytes())),
        );
    }
    if !report.has_faults() && !names.is_empty() {
        warn_of_mentions(root, &names, output);
    }
    Ok(report)
}

fn warn_of_mentions(root: &Rootfs, names: &HashSet<&[u8]>, output: &Output) {
    for file in root.files().0 {
        let contents = root.read(file.path()).unwrap_or_default();
        if let Some(name) = usage::words(&plan::left_out_of(&contents)).find(|word| names.contains(word)) {
            output.warn(format_args!(
                "{} names {}, and may try to open it",
                file.path().display(),
                name.escape_ascii()
            ));
        }
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.check)?;
        if self.removed.is_empty() {
            return writeln!(
                out,
                "{BAD}Nothing was removed.{BAD:#} Remove what needs them too, or use --force."
            );
        }
        self.removed
            .iter()
            .try_for_each(|it| writeln!(out, "{GOOD}Removed{GOOD:#} {}.", Plain(&it.to_string_lossy())))?;
        self.image.iter().try_for_each(|image| write!(out, "{image}"))
    }
}
