//! The changes that adding makes to a root.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::Result;
use xtensa_fdpic_image::{Content, Node, Storage, Volume};

use super::added::Added;
use super::addition::Addition;
use super::placing::Placing;
use super::sysroot::{Found, Sysroot};
use crate::board::{Board, Topic};
use crate::output::Output;
use crate::rootfs::{Exclusions, File, Rootfs};
use crate::survey::Survey;
use crate::usage::{self, UNWINDER};
use crate::{check, elf};

pub struct Adder {
    additions: Vec<Addition>,
    sysroots: Vec<Sysroot>,
    /// `None` leaves it to the neighbours.
    packs: Option<bool>,
}

impl Adder {
    pub fn new(additions: &[String], sysroots: &[PathBuf], packs: Option<bool>) -> Result<Self> {
        Ok(Self {
            additions: additions.iter().map(|text| Addition::parse(text)).collect::<Result<_>>()?,
            sysroots: sysroots.iter().map(|folder| Sysroot::open(folder)).collect::<Result<_>>()?,
            packs,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.additions.is_empty()
    }

    pub fn sources(&self) -> impl Iterator<Item = &Path> {
        self.additions.iter().map(|addition| &*addition.source)
    }

    /// Also returns the problems that the root did not have before.
    pub fn add_and_check(&self, board: &Board, output: &Output) -> Result<(Vec<Added>, check::Report)> {
        let before = check::state_of(board, output);
        let added = self.add(board, output)?;
        let mut report = check::state_of(board, output).since(&before);
        Added::escalate(&added, &mut report);
        Ok((added, report))
    }

    pub fn add(&self, board: &Board, output: &Output) -> Result<Vec<Added>> {
        if self.is_empty() {
            return Ok(Vec::new());
        }
        let root = &board.root;
        let packs = self.packs.unwrap_or_else(|| is_mostly_packed(root));
        let mut work = Placing::new(root, packs, output);
        for Addition { source, path } in &self.additions {
            work.add_tree(source, path)?;
        }
        work.link_sonames()?;
        while let found @ [_, ..] = &self.lacking(board, &work.added, output)[..] {
            for Found { source, path, contents } in found {
                let content = Content::File(contents[..].into(), Storage::InPlace);
                work.add_one(source, path, &Node { mode: 0o100755, user: 0, group: 0, content })?;
            }
        }
        if work.added.iter().any(|each| each.runs_in_place.is_some()) {
            wake_unwinder(root)?;
        }
        Ok(work.added)
    }

    /// What the sysroots have of the libraries that the new files cannot find.
    fn lacking(&self, board: &Board, added: &[Added], output: &Output) -> Vec<Found> {
        if self.sysroots.is_empty() {
            return Vec::new();
        }
        let linked = added.iter().filter(|each| each.runs_in_place.is_some()).map(|each| each.path.clone());
        let report = check::of_files(board, &Vec::from_iter(linked), output);
        let missing = report.problems().filter(|problem| problem.topic == Topic::MissingLibrary);
        let names =
            missing.map(|problem| if problem.message.ends_with(UNWINDER) { UNWINDER } else { &problem.file });
        let names = BTreeSet::from_iter(names.filter(|name| !name.contains(['/', '\\', ':'])));
        let found =
            names.into_iter().filter_map(|name| self.sysroots.iter().find_map(|sysroot| sysroot.find(name)));
        found.filter(|found| !board.root.is_file(&found.path)).collect()
    }
}

fn is_mostly_packed(root: &Rootfs) -> bool {
    let survey = Survey::of(&root.unmounted());
    let linked = Vec::from_iter(survey.elf_files.iter().filter(|elf| elf.kind.is_linked()));
    2 * linked.iter().filter(|elf| !elf::has_sections(&elf.contents)).count() > linked.len()
}

/// `pack --prune` compresses the unwinder while nothing uses it, and a new program may.
fn wake_unwinder(root: &Rootfs) -> Result<()> {
    let is_asleep = |file: &File| {
        file.status.storage == Storage::Compressed
            && file.path().ends_with(UNWINDER)
            && root.ask_volume(file.path(), Volume::keeps_text_in_place) == Some(true)
    };
    let Some(file) = root.files().0.into_iter().find(is_asleep) else { return Ok(()) };
    let survey = Survey::of(root);
    let is_dormant =
        usage::libraries(root, &survey, &Exclusions::default()).iter().any(usage::Library::is_dormant);
    if is_dormant { Ok(()) } else { root.store_as(&file, Storage::InPlace) }
}
