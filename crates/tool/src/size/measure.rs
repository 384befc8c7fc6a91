//! The figures for one root.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use indicatif::ParallelProgressIterator;
use rayon::prelude::*;
use serde::Serialize;
use xtensa_fdpic_image::Volume;
use xtensa_fdpic_sim::Bound;

use super::exports::Exports;
use crate::board::{Binder, Board, Interpreter, Linked, Start};
use crate::elf::Kind;
use crate::output::Output;
use crate::ram::{self, Predictor, Totals};
use crate::rootfs::{Exclusions, File};
use crate::survey::{ElfFile, Survey};
use crate::{elf, pack};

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
}

#[derive(Serialize)]
pub struct Program {
    pub path: String,
    /// None if it does not start.
    pub process: Option<Totals>,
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
        let root = board.root.without_etc();
        let (survey, exclusions) = (Survey::of(&root), Exclusions::new(&root, excluded, output));
        survey.require_elf_files(&root)?;
        survey.unreadable(&exclusions).for_each(|each| output.warn(each));
        let (programs, uses) = link_all(board, &survey, &exclusions, output);

        let paths: HashMap<u64, &Path> =
            survey.elf_files.iter().map(|elf| (elf.file.status.identity, elf.file.path())).collect();
        let named = |all: &HashSet<u64>| {
            all.iter().filter_map(|each| Some(paths.get(each)?.display().to_string())).collect()
        };
        let volume = root.image().map(|image| image.volume.clone());
        let plain = |file: &File| Item {
            path: file.path().display().to_string(),
            kind: "other",
            size: file.status.size,
            flash: match &volume {
                Some(volume) => root.read(file.path()).map_or(0, |contents| volume.cost(&contents) as u64),
                None => file.status.size,
            },
            ram: 0,
            pack_saves: 0,
            needed_by: BTreeSet::new(),
            loaded_by: BTreeSet::new(),
            exports: None,
        };
        let unused = Use::default();
        let linked = |elf: &ElfFile| {
            let (kind, has_exports) = match elf.kind {
                Kind::Program { .. } | Kind::StaticProgram => ("program", false),
                Kind::Library => ("library", true),
                Kind::Loader => ("loader", true),
                _ => return plain(&elf.file),
            };
            let known = uses.get(&elf.file.status.identity);
            let Use { needed_by, loaded_by, names, .. } = known.unwrap_or(&unused);
            Item {
                kind,
                ram: known.map_or_else(|| elf::data_size(&elf.contents), |known| known.ram),
                pack_saves: pack_saves(elf, volume.as_ref()).unwrap_or(0),
                needed_by: named(needed_by),
                loaded_by: named(loaded_by),
                exports: has_exports.then(|| Exports::of(&elf.contents, names)),
                ..plain(&elf.file)
            }
        };
        let mut files: Vec<Item> = survey.elf_files.par_iter().map(linked).collect();
        files.extend(survey.other_files.iter().map(plain));
        files.sort_by(|one, other| other.flash.cmp(&one.flash).then_with(|| one.path.cmp(&other.path)));

        let in_files: u64 = files.iter().map(|item| item.flash).sum();
        let flash = volume.map_or(in_files, |volume| volume.size as u64);
        let pack_saves = files.iter().map(|item| item.pack_saves).sum();
        Ok(Self {
            root: root.name().to_string(),
            flash,
            overhead: flash.saturating_sub(in_files),
            pack_saves,
            files,
            programs,
        })
    }
}

fn link_all(
    board: &Board,
    survey: &Survey,
    exclusions: &Exclusions,
    output: &Output,
) -> (Vec<Program>, HashMap<u64, Use>) {
    let (binder, predictor, uses) =
        (Binder::new(board), Predictor::new(board, false, output), Uses::default());
    let wanted = |elf: &ElfFile| elf.name_in_each_folder(exclusions).first().map(|name| name.to_path_buf());
    let measure = |elf: &ElfFile| {
        let path = wanted(elf)?;
        let process = match &elf.kind {
            Kind::StaticProgram => predictor.predict_static(&path),
            Kind::Program { interpreter, stack_size } if Interpreter::judge(board, interpreter).is_ours() => {
                let (linked, bindings) = binder.bind(&path);
                uses.add(board, &linked, &bindings, Some(elf.file.status.identity));
                predictor.predict(&path, interpreter, *stack_size).totals
            }
            _ => return None,
        };
        Some(Program { path: path.display().to_string(), process })
    };
    let progress = output.progress("Linking", survey.elf_files.len());
    let mut programs: Vec<Program> =
        survey.elf_files.par_iter().progress_with(progress).filter_map(measure).collect();
    programs.sort_by_key(|program| Reverse(program.process.as_ref().map(|process| process.ram)));
    for Program { path, .. } in programs.iter().filter(|program| program.process.is_none()) {
        output.warn(format_args!(
            "{path} does not start, so its RAM is not known; `xtensa-fdpic check` says why"
        ));
    }

    // What a plug-in takes from a library is used too.
    let is_plugin = |elf: &&ElfFile| elf.kind == Kind::Library && !uses.has(elf.file.status.identity);
    let plugins: Vec<PathBuf> = survey.elf_files.iter().filter(is_plugin).filter_map(wanted).collect();
    plugins.par_iter().for_each(|path| {
        let linked = board.start_plugin(path, &Start::default());
        uses.add(board, &linked, &linked.imports(), None);
    });
    (programs, uses.0.into_inner().unwrap_or_else(PoisonError::into_inner))
}

fn pack_saves(elf: &ElfFile, volume: Option<&Volume>) -> Option<i64> {
    let cost = |bytes: &[u8]| match volume {
        Some(volume) => volume.cost_if_written(bytes, elf.file.status.storage).ok(),
        None => Some(bytes.len()),
    };
    Some(
        cost(&elf.contents)? as i64
            - cost(&pack::pack_proven(&elf.contents, Default::default()).ok()??)? as i64,
    )
}
