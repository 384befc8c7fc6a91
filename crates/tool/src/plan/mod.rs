//! Start plans for a whole root. They are kept in its loader, so no program or library changes. See docs/plans.md.

mod stale;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use rayon::prelude::*;
use serde::Serialize;
use xtensa_fdpic_image::{Storage, read_file};
use xtensa_fdpic_sim::plans::{self, Plan};

pub(crate) use self::stale::stale;
use crate::atomic;
use crate::board::{Board, Depth, Interpreter, Start};
use crate::elf::Kind;
use crate::loader::Loader;
use crate::output::{Size, count};
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::{ElfFile, Survey};

#[derive(Clone, Copy, Default, Serialize)]
pub struct Summary {
    pub programs: usize,
    /// Of flash.
    pub bytes: u64,
}

/// One of a root's loaders that can follow plans, and the programs that it starts.
struct Host<'a> {
    loader: &'a ElfFile,
    path: PathBuf,
    has_plans: bool,
    programs: Vec<&'a Path>,
}

/// Plans every program anew.
pub fn make(root: &Rootfs) -> Result<Summary> {
    write(root, |_| true)
}

/// For a command that has changed a root: plans it anew if it had plans.
pub(crate) fn renew(root: &Rootfs, exclusions: &Exclusions) -> Result<()> {
    write(root, |host| host.has_plans && !exclusions.cover(&host.path)).map(drop)
}

/// Makes the loader's file of symbols fit that build in `root`: gdb takes no file whose text has another size.
pub fn fit_symbols(root: &Rootfs, file: &Path) -> Result<()> {
    let symbols = read_file(file)?;
    let mut loaders = Survey::of(root).elf_files.into_iter().filter(|elf| elf.kind == Kind::Loader);
    let fitted = loaders.find_map(|elf| plans::with_plans_of(&symbols, &elf.contents));
    fitted.map_or(Ok(()), |fitted| atomic::replace(file, &fitted))
}

/// A file's contents, for a search for names: plans have those of libraries, but are no reason to keep one.
pub(crate) fn left_out_of(contents: &[u8]) -> Cow<'_, [u8]> {
    if Kind::of(contents) == Kind::Loader { plans::without_plans(contents).into() } else { contents.into() }
}

fn write(root: &Rootfs, is_wanted: impl Fn(&Host) -> bool) -> Result<Summary> {
    let (board, survey, mut summary) = (Board::of(root.clone()), Survey::of(root), Summary::default());
    for host in hosts(&board, &survey).iter().filter(|host| is_wanted(host)) {
        let bare = Arc::<[u8]>::from(plans::without_plans(&host.loader.contents));
        let made: Vec<Plan> = host.programs.par_iter().filter_map(|path| plan(&board, path, &bare)).collect();
        let contents = plans::with_plans(&bare, &made).with_context(|| {
            format!(
                "{} has no room for the plans of {} programs; use --no-plans",
                host.path.display(),
                made.len()
            )
        })?;
        summary.programs += made.len();
        summary.bytes += plans::stored_in(&contents).map_or(0, |stored| u64::from(stored.bytes));
        if *contents != *host.loader.contents {
            root.rewrite(&host.path, &contents)?;
        }
    }
    Ok(summary)
}

/// `loader` has no plans.
fn plan(board: &Board, program: &Path, loader: &Arc<[u8]>) -> Option<Plan> {
    let loader = xtensa_fdpic_sim::Loader::File(loader.clone());
    let linked = board.start(program, &Start { depth: Depth::Run, loader, ..Start::default() });
    linked.would_run().then(|| Plan::of(&linked.process))?
}

/// A loader that is copied to RAM would take its plans along, so it gets none. Nor does a program that lies on another
/// partition, which is flashed by itself.
fn hosts<'a>(board: &Board, survey: &'a Survey) -> Vec<Host<'a>> {
    let mut by_loader = BTreeMap::<PathBuf, Vec<&Path>>::new();
    for elf in &survey.elf_files {
        if let Kind::Program { interpreter, .. } = &elf.kind
            && let Interpreter::Present(loader) = Interpreter::judge(board, interpreter)
            && board.root.mount_of(elf.file.path()).is_none()
        {
            by_loader.entry(loader).or_default().push(elf.file.path());
        }
    }
    let host = |(path, programs): (PathBuf, _)| {
        let loader = survey.elf_files.iter().find(|elf| elf.file.names.contains(&path))?;
        Loader::recognise(loader.contents.to_vec())
            .filter(|_| loader.file.status.storage != Storage::Compressed)?;
        Some(Host { has_plans: plans::stored_in(&loader.contents)?.bytes != 0, loader, path, programs })
    };
    by_loader.into_iter().filter_map(host).collect()
}

impl Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.programs {
            0 => Ok(()),
            all => writeln!(
                out,
                "Planned the start of {}, in {}.",
                count(all, "program", "programs"),
                Size(self.bytes)
            ),
        }
    }
}
