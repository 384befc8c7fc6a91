//! The figures for one root.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use indicatif::ParallelProgressIterator;
use rayon::prelude::*;
use serde::Serialize;
use xtensa_fdpic_image::Storage;
use xtensa_fdpic_sim::Bound;

use super::exports::Exports;
use super::partitions::{self, Room};
use crate::board::{Binder, Board, Interpreter, Linked, OtherLoaders, Start};
use crate::elf::Kind;
use crate::output::Output;
use crate::ram::{self, Predictor, Totals};
use crate::rootfs::{Exclusions, File, Rootfs, Unread};
use crate::stack::{Need, Needs};
use crate::survey::{ElfFile, Survey};
use crate::{elf, pack, usage};

#[derive(Serialize)]
pub struct Sizes {
    pub root: String,
    /// An image's file system, or all of a folder's files.
    pub flash: u64,
    /// The part of that which is in no file: folders, links and padding.
    pub overhead: u64,
    pub pack_saves: i64,
    /// The largest first.
    pub files: Vec<Item>,
    /// The one that takes most RAM first.
    pub programs: Vec<Program>,
    /// The flash of the libraries that nothing needs or names.
    pub unused: u64,
    /// The text of all files that cannot run in place.
    pub text_in_ram: u64,
    /// What to call the loader of programs that are not measured.
    pub other_loader: Option<&'static str>,
    pub partitions: Vec<Room>,
    pub unread_partitions: Vec<Unread>,
}

#[derive(Serialize)]
pub struct Item {
    pub path: String,
    pub kind: &'static str,
    size: u64,
    /// As it is stored.
    pub flash: u64,
    /// In each process that has it.
    pub ram: u64,
    pub pack_saves: i64,
    /// The files that name it.
    pub needed_by: BTreeSet<String>,
    /// The programs whose processes have it.
    loaded_by: BTreeSet<String>,
    pub exports: Option<Exports>,
    /// Shared by all processes that have it.
    pub text_in_ram: u64,
    /// Whether `pack --prune` would remove it.
    pub is_unused: bool,
    /// For a library that nothing needs: a file that has its name.
    pub named_by: Option<String>,
    /// `None` for the root's own.
    pub partition: Option<String>,
}

#[derive(Serialize)]
pub struct Program {
    pub path: String,
    /// None if it does not start.
    pub process: Option<Totals>,
    /// Its RAM, and the copies of text that it needs.
    pub total_ram: Option<u64>,
    pub stack_need: Need,
}

/// What linking has shown of one file.
#[derive(Default)]
struct Use {
    ram: u64,
    needed_by: HashSet<u64>,
    loaded_by: HashSet<u64>,
    names: HashSet<String>,
}

/// By identity.
#[derive(Default)]
struct Uses(Mutex<HashMap<u64, Use>>);

impl Uses {
    fn add(&self, board: &Board, linked: &Linked, bindings: &[Bound], program: Option<u64>) {
        let identity = |object| board.identity(&linked.path(object));
        let mut uses = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for (object, own) in linked.objects().into_iter().filter_map(|each| Some((each, identity(each)?))) {
            let entry = uses.entry(own).or_default();
            entry.ram = entry.ram.max(ram::of_object(object));
            entry.loaded_by.extend(program.filter(|program| *program != own));
            let path = linked.path(object).display().to_string();
            for bound in bindings.iter().filter(|bound| bound.to == path) {
                if !entry.names.contains(&bound.name) {
                    entry.names.insert(bound.name.clone());
                }
            }
            for needed in object.needed().flatten().filter_map(identity).filter(|needed| *needed != own) {
                uses.entry(needed).or_default().needed_by.insert(own);
            }
        }
    }

    fn has(&self, identity: u64) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).contains_key(&identity)
    }
}

impl Sizes {
    pub fn of(board: &Board, excluded: &[PathBuf], output: &Output) -> Result<Self> {
        let root = &board.root;
        let (survey, exclusions) = (survey_of(root), Exclusions::new(root, excluded, output));
        survey.require_elf_files(root)?;
        survey.unreadable(&exclusions).for_each(|each| output.warn(each));
        let others = OtherLoaders::of(board, &survey);
        let (programs, uses) = link_all(board, &survey, &exclusions, &others, output);
        let whole = Survey::of(root);
        let libraries = usage::libraries(root, &whole, &Exclusions::default());
        let libraries =
            HashMap::<u64, _>::from_iter(libraries.iter().map(|it| (it.elf.file.status.identity, it)));

        let paths: HashMap<u64, &Path> =
            survey.elf_files.iter().map(|elf| (elf.file.status.identity, elf.file.path())).collect();
        let named = |all: &HashSet<u64>| {
            all.iter().filter_map(|each| Some(paths.get(each)?.display().to_string())).collect()
        };
        let own = root.unmounted();
        let plain = |root: &Rootfs, file: &File| Item {
            path: file.path().display().to_string(),
            kind: "other",
            size: file.status.size,
            flash: flash_of(root, file),
            ram: 0,
            pack_saves: 0,
            needed_by: BTreeSet::new(),
            loaded_by: BTreeSet::new(),
            exports: None,
            text_in_ram: 0,
            is_unused: false,
            named_by: None,
            partition: root.mount_of(file.path()).and_then(|mount| mount.partition.clone()),
        };
        let unused = Use::default();
        let linked = |elf: &ElfFile| {
            let (kind, has_exports) = match elf.kind {
                Kind::Program { .. } | Kind::StaticProgram => ("program", false),
                Kind::Library => ("library", true),
                Kind::Loader => ("loader", true),
                _ => return plain(root, &elf.file),
            };
            let identity = elf.file.status.identity;
            let (known, of_other, library) =
                (uses.get(&identity), others.libraries.get(&identity), libraries.get(&identity));
            let is_copied = elf.file.status.storage == Storage::Compressed;
            let Use { needed_by, loaded_by, names, .. } = known.unwrap_or(&unused);
            Item {
                kind,
                ram: known.map_or_else(|| elf::data_size(&elf.contents), |known| known.ram),
                pack_saves: pack_saves(elf, root).unwrap_or(0),
                needed_by: named(of_other.unwrap_or(needed_by)),
                loaded_by: named(loaded_by),
                exports: (has_exports && of_other.is_none()).then(|| Exports::of(&elf.contents, names)),
                text_in_ram: if is_copied { elf::text_size(&elf.contents) } else { 0 },
                is_unused: library.is_some_and(|it| it.is_unused()),
                named_by: library
                    .and_then(|it| it.named_by)
                    .filter(|_| needed_by.is_empty())
                    .map(|it| it.display().to_string()),
                ..plain(root, &elf.file)
            }
        };
        let mut files: Vec<Item> = survey.elf_files.par_iter().map(linked).collect();
        files.extend(survey.other_files.iter().map(|file| plain(&own, file)));
        files.sort_by(|one, other| other.flash.cmp(&one.flash).then_with(|| one.path.cmp(&other.path)));

        let in_files: u64 = files.iter().filter(|item| item.partition.is_none()).map(|item| item.flash).sum();
        let flash = root.image().map_or(in_files, |image| image.volume.size as u64);
        let pack_saves = files.iter().map(|item| item.pack_saves).sum();
        Ok(Self {
            root: root.name().to_string(),
            flash,
            overhead: flash.saturating_sub(in_files),
            pack_saves,
            unused: files.iter().filter(|item| item.is_unused).map(|item| item.flash).sum(),
            text_in_ram: files.iter().map(|item| item.text_in_ram).sum(),
            other_loader: others.title,
            partitions: partitions::of(root, flash, output)?,
            unread_partitions: root.unread().into(),
            files,
            programs,
        })
    }
}

/// The root's own files, even those that a mount hides, and the programs and libraries of the other partitions.
fn survey_of(root: &Rootfs) -> Survey {
    let mut survey = Survey::of(&root.unmounted());
    let is_mounted = |elf: &ElfFile| root.mount_of(elf.file.path()).is_some();
    let (hidden, mut seen): (Vec<_>, Vec<_>) = survey.elf_files.into_iter().partition(is_mounted);
    survey.other_files.extend(hidden.into_iter().map(|elf| elf.file));
    let is_in_flash =
        |elf: &ElfFile| root.mount_of(elf.file.path()).is_some_and(|mount| mount.partition.is_some());
    seen.extend(Survey::of(root).elf_files.into_iter().filter(is_in_flash));
    survey.elf_files = seen;
    survey
}

fn flash_of(root: &Rootfs, file: &File) -> u64 {
    let is_in_image = root.folder().is_none();
    let contents = is_in_image.then(|| root.read(file.path()).ok()).flatten();
    let cost = contents.and_then(|contents| root.ask_volume(file.path(), |volume| volume.cost(&contents)));
    cost.map_or(file.status.size, |cost| cost as u64)
}

fn link_all(
    board: &Board,
    survey: &Survey,
    exclusions: &Exclusions,
    others: &OtherLoaders,
    output: &Output,
) -> (Vec<Program>, HashMap<u64, Use>) {
    let (binder, predictor, uses) =
        (Binder::new(board), Predictor::new(board, false, output), Uses::default());
    let needs = Needs::new(board);
    let wanted = |elf: &ElfFile| elf.name_in_each_folder(exclusions).first().map(|name| name.to_path_buf());
    let measure = |elf: &ElfFile| {
        let path = wanted(elf)?;
        let process = match &elf.kind {
            Kind::StaticProgram => predictor.predict_static(&path),
            Kind::Program { interpreter, .. } if Interpreter::judge(board, interpreter).is_ours() => {
                let (linked, bindings) = binder.bind(&path);
                uses.add(board, &linked, &bindings, Some(elf.file.status.identity));
                predictor.predict(&path, interpreter).totals
            }
            Kind::Program { .. } => None,
            _ => return None,
        };
        let total_ram = process.as_ref().map(|process| process.ram + process.shared_ram);
        if process.is_none()
            && !matches!(&elf.kind, Kind::Program { interpreter, .. } if !Interpreter::judge(board, interpreter).is_ours())
        {
            let path = path.display();
            output.warn(format_args!(
                "{path} does not start, so its RAM is not known; `xtensa-fdpic check` says why"
            ));
        }
        Some(Program { path: path.display().to_string(), process, total_ram, stack_need: needs.of(&path) })
    };
    let progress = output.progress("Linking", survey.elf_files.len());
    let mut programs: Vec<Program> =
        survey.elf_files.par_iter().progress_with(progress).filter_map(measure).collect();
    programs.sort_by_key(|program| Reverse(program.total_ram));

    // What a plug-in takes from a library is used too.
    let is_plugin = |elf: &&ElfFile| {
        let identity = elf.file.status.identity;
        elf.kind == Kind::Library && !uses.has(identity) && !others.libraries.contains_key(&identity)
    };
    let plugins: Vec<PathBuf> = survey.elf_files.iter().filter(is_plugin).filter_map(wanted).collect();
    plugins.par_iter().for_each(|path| {
        let linked = board.start_plugin(path, &Start::default());
        uses.add(board, &linked, &linked.imports(), None);
    });
    (programs, uses.0.into_inner().unwrap_or_else(PoisonError::into_inner))
}

fn pack_saves(elf: &ElfFile, root: &Rootfs) -> Option<i64> {
    // `pack` leaves the other partitions alone.
    let image = root.mount_of(elf.file.path()).is_none().then(|| root.image())?;
    let cost = |bytes: &[u8]| match &image {
        Some(image) => image.volume.cost_if_written(bytes, elf.file.status.storage).ok(),
        None => Some(bytes.len()),
    };
    Some(
        cost(&elf.contents)? as i64
            - cost(&pack::pack_proven(&elf.contents, Default::default()).ok()??)? as i64,
    )
}
