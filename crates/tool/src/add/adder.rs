//! The changes that adding makes to a root.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use xtensa_fdpic_image::{Content, Node, Storage, Volume, board_path, folder};

use super::addition::Addition;
use super::sysroot::{Found, Sysroot};
use crate::board::{Board, Topic};
use crate::elf::{self, Dynamic, Kind};
use crate::output::{self, GOOD, Output, Plain, Size, count};
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::{Survey, is_side_file};
use crate::usage::{self, UNWINDER};
use crate::{check, pack};

/// Of the files that are neither programs nor libraries.
const MOST_LISTED: usize = 10;

pub struct Adder {
    additions: Vec<Addition>,
    sysroots: Vec<Sysroot>,
    /// `None` leaves it to the neighbours.
    packs: Option<bool>,
}

#[derive(Serialize)]
pub struct Added {
    /// Free of links but for its last name.
    #[serde(serialize_with = "output::path")]
    pub path: PathBuf,
    #[serde(serialize_with = "output::path")]
    source: PathBuf,
    kind: &'static str,
    size: usize,
    replaced: bool,
    packed: bool,
    /// `None` for a file without text.
    runs_in_place: Option<bool>,
    #[serde(skip)]
    node: Node,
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
        let had_dormant_unwinder = has_dormant_unwinder(root);
        let mut work =
            Work { root, output, packs, added: Vec::new(), prepared: HashMap::new(), paths: HashSet::new() };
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
        if had_dormant_unwinder && !has_dormant_unwinder(root) {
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

fn has_dormant_unwinder(root: &Rootfs) -> bool {
    usage::libraries(root, &Survey::of(root), &Exclusions::default()).iter().any(usage::Library::is_dormant)
}

/// `pack --prune` may have compressed it.
fn wake_unwinder(root: &Rootfs) -> Result<()> {
    let is_unwinder = |path: &Path| {
        path.ends_with(UNWINDER) && root.ask_volume(path, Volume::keeps_text_in_place) == Some(true)
    };
    let files = root.files().0.into_iter().filter(|file| file.status.storage == Storage::Compressed);
    files.filter(|file| is_unwinder(file.path())).try_for_each(|file| root.store_as(&file, Storage::InPlace))
}

struct Work<'a> {
    root: &'a Rootfs,
    output: &'a Output,
    packs: bool,
    added: Vec<Added>,
    paths: HashSet<PathBuf>,
    /// By the address of a source's contents, which its hard links share: those contents, and their packed form.
    prepared: HashMap<usize, (Arc<[u8]>, Option<Arc<[u8]>>)>,
}

impl Work<'_> {
    fn add_tree(&mut self, source: &Path, path: &Path) -> Result<()> {
        let real = source.canonicalize().with_context(|| format!("cannot read {}", source.display()))?;
        ensure!(real.is_file() || real.is_dir(), "{} is neither a file nor a folder", source.display());
        let is_inside = real.is_file() && self.root.is_folder(path);
        let top = if is_inside {
            board_path::join(path, source.file_name().unwrap_or_default())
        } else {
            path.into()
        };
        let (tree, mut nodes) = (folder::gather(&real, None)?, Vec::new());
        tree.walk(&top, &mut |path, node| nodes.push((path.to_owned(), node)));
        for (path, node) in nodes {
            let own = source.components().chain(path.strip_prefix(&top)?.components()).collect::<PathBuf>();
            self.add_one(&own, &path, node)?;
        }
        Ok(())
    }

    fn add_one(&mut self, source: &Path, path: &Path, node: &Node) -> Result<()> {
        self.try_to_add(source, path, node.clone())
            .with_context(|| format!("cannot add {} as {}", source.display(), path.display()))
    }

    fn try_to_add(&mut self, source: &Path, path: &Path, mut node: Node) -> Result<()> {
        let root = self.root;
        let path = match &node.content {
            Content::Special(_) => {
                self.output.warn(format_args!(
                    "{} is a device, a pipe or a socket, and is left out",
                    source.display()
                ));
                return Ok(());
            }
            Content::Folder(_) if root.is_folder(path) => return Ok(()),
            _ => root.place_for(path)?,
        };
        self.check_place(&path)?;
        ensure!(self.paths.insert(path.clone()), "another SOURCE goes there too");
        let (mut kind, mut size, mut packed, mut has_text) = ("link", 0, false, false);
        match &mut node.content {
            Content::File(bytes, _) => {
                (kind, has_text) = match Kind::of(bytes) {
                    _ if is_side_file(&path) => ("file", false),
                    Kind::Program { .. } | Kind::StaticProgram => ("program", true),
                    Kind::Library | Kind::Loader => ("library", true),
                    _ => ("file", false),
                };
                if let Some(smaller) = (self.packs && has_text).then(|| self.packed(source, bytes)).flatten()
                {
                    (*bytes, packed) = (smaller, true);
                }
                size = bytes.len();
                let is_script = bytes.starts_with(b"#!");
                // A new build of a set-user-ID program, or of a private file, is one too.
                if let Some((mode, user, group)) = root.owner_of_file(&path) {
                    (node.mode, node.user, node.group) = (mode, user, group);
                }
                // Some hosts, archives and shared folders lose this bit.
                if (kind == "program" || is_script || Kind::of(bytes) == Kind::Loader)
                    && node.mode & 0o111 == 0
                {
                    node.mode |= (node.mode & 0o444) >> 2;
                }
            }
            Content::Folder(_) => kind = "folder",
            _ => {}
        }
        let replaced = root.entry(&path).is_ok();
        root.add_node(&path, &node)?;
        let runs_in_place =
            root.status(&path).ok().filter(|_| has_text).map(|it| it.storage != Storage::Compressed);
        self.added.push(Added {
            path,
            source: source.into(),
            kind,
            size,
            replaced,
            packed,
            runs_in_place,
            node,
        });
        Ok(())
    }

    /// The board must be able to see what is put there.
    fn check_place(&self, path: &Path) -> Result<()> {
        if let Some(place) = self.root.places_in_ram().iter().find(|place| path.starts_with(place)) {
            bail!("the board mounts over {}; choose another PATH", place.display());
        }
        let mut unread = self.root.unread().iter();
        if let Some(each) =
            unread.find(|it| it.mount_point.as_ref().is_some_and(|place| path.starts_with(place)))
        {
            self.output.warn(format_args!(
                "{} goes in the root, where a mount will hide it: {each}",
                path.display()
            ));
        }
        Ok(())
    }

    fn packed(&mut self, source: &Path, bytes: &Arc<[u8]>) -> Option<Arc<[u8]>> {
        let pack = || {
            let packed = pack::pack_proven(bytes, Default::default());
            let warn =
                |error| self.output.warn(format_args!("{} is not packed: {error:#}", source.display()));
            (bytes.clone(), packed.map_err(warn).ok().flatten().map(Into::into))
        };
        self.prepared.entry(bytes.as_ptr().addr()).or_insert_with(pack).1.clone()
    }

    /// Programs ask for a library by its soname, which may not be the name of its file.
    fn link_sonames(&mut self) -> Result<()> {
        let link_for = |each: &Added| {
            let Content::File(bytes, _) = &each.node.content else { return None };
            let soname =
                board_path::from_bytes(Dynamic::of(bytes).soname().filter(|_| each.kind == "library")?);
            let path = board_path::join(each.path.parent()?, soname.file_name()?);
            Some((each.source.clone(), path, each.path.file_name()?.as_encoded_bytes().to_vec()))
        };
        for (source, path, target) in Vec::from_iter(self.added.iter().filter_map(link_for)) {
            // An older version's link is moved on, as ldconfig does.
            let is_free =
                self.root.entry(&path).is_err() || self.root.resolve(&path).is_ok_and(|end| end != path);
            let is_right =
                self.root.resolve(&path).is_ok_and(|end| end.ends_with(board_path::from_bytes(&target)));
            if is_free && !is_right && !self.paths.contains(&path) {
                self.add_one(
                    &source,
                    &path,
                    &Node { mode: 0o120777, user: 0, group: 0, content: Content::Link(target) },
                )?;
            }
        }
        Ok(())
    }
}

impl Added {
    /// In a root a damaged or foreign file may be meant for something else, but a user who adds one has erred.
    pub fn escalate(added: &[Self], report: &mut check::Report) {
        let paths = HashSet::<&Path>::from_iter(added.iter().map(|each| &*each.path));
        report.escalate(|it| {
            [Topic::WrongAbi, Topic::BadFile].contains(&it.topic) && paths.contains(Path::new(&it.file))
        });
    }

    /// Makes in a folder the changes that were made to its draft.
    pub fn settle(all: &[Self], root: &Rootfs) -> Result<()> {
        all.iter()
            .filter(|_| root.folder().is_some())
            .try_for_each(|each| root.add_node(&each.path, &each.node))
    }

    pub fn list(all: &[Self], out: &mut fmt::Formatter) -> fmt::Result {
        let mut others = 0;
        for each in all.iter().filter(|each| each.kind != "folder") {
            others += usize::from(each.runs_in_place.is_none());
            if each.runs_in_place.is_none() && others > MOST_LISTED {
                continue;
            }
            let verb = if each.replaced { "Replaced" } else { "Added" };
            let [path, source] = [&each.path, &each.source].map(|path| path.to_string_lossy());
            write!(out, "{GOOD}{verb}{GOOD:#} {} from {}: ", Plain(&path), Plain(&source))?;
            let place = match each.runs_in_place {
                Some(true) => ", runs from flash",
                Some(false) => ", runs from RAM",
                None => "",
            };
            match each.kind {
                "link" => writeln!(out, "a link.")?,
                _ => writeln!(
                    out,
                    "{}{}{place}.",
                    Size(each.size as u64),
                    if each.packed { ", packed" } else { "" }
                )?,
            }
        }
        match others.saturating_sub(MOST_LISTED) {
            0 => Ok(()),
            more => writeln!(out, "{GOOD}Added{GOOD:#} {}.", count(more, "more file", "more files")),
        }
    }
}
