//! Problems that come of how files are stored.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use xtensa_fdpic_image::{Format, Storage};

use crate::board::{Board, Problem, Severity, Topic};
use crate::elf::{self, Kind};
use crate::output::Size;
use crate::rootfs::Rootfs;
use crate::survey::{ElfFile, Survey};

/// More of a file system's files than this get one warning between them.
const MOST_NAMED: usize = 3;

/// Warns of those of the files whose text the kernel must copy to RAM.
pub fn text_in_ram<'a>(board: &Board, paths: impl Iterator<Item = &'a Path>) -> Vec<Problem> {
    let (mut by_place, mut seen) = (BTreeMap::<&Path, Vec<(&Path, u64)>>::new(), HashSet::new());
    for path in paths {
        let is_copied = board
            .status(path)
            .is_some_and(|it| it.storage == Storage::Compressed && seen.insert(it.identity));
        let Some(contents) = board.contents(path).filter(|_| is_copied) else { continue };
        if !matches!(Kind::of(&contents), Kind::Foreign { .. } | Kind::Unusable { .. } | Kind::Other) {
            let mount = board.root.resolve(path).ok().and_then(|real| board.root.mount_of(&real));
            let place = mount.map_or("/".as_ref(), |mount| &*mount.place);
            by_place.entry(place).or_default().push((path, elf::text_size(&contents)));
        }
    }
    let mut problems = Vec::new();
    for (place, files) in by_place {
        let (cause, is_general) = board
            .root
            .ask_volume(place, |it| (it.format, it.keeps_text_in_place()))
            .map_or(("it is stored compressed", false), |facts| match facts {
                (Format::Jffs2, _) => ("nothing does in jffs2", true),
                (_, false) => ("this cramfs compresses everything, which `mkcramfs -X` would not", true),
                (_, true) => ("it is stored compressed", false),
            });
        let mut warn = |file: &Path, whose: &str, size: u64| {
            let message =
                format!("{whose} cannot run in place, and takes {} of RAM when in use: {cause}", Size(size));
            problems.push(Problem::new(Severity::Warning, Topic::TextInRam, file.display(), message));
        };
        if is_general && files.len() > MOST_NAMED {
            let whose = format!("the text of {} programs and libraries", files.len());
            warn(place, &whose, files.iter().map(|(_, size)| size).sum());
        } else {
            files.iter().for_each(|(path, size)| warn(path, "its text", *size));
        }
    }
    problems
}

/// uClibc-ng's loader is usually built to read only the hash table that `pack --prune` takes away.
pub fn pruned_without_loader(root: &Rootfs, survey: &Survey) -> Vec<Problem> {
    if survey.has_only_our_loader(root) {
        return Vec::new();
    }
    let message = "has been pruned, so only ld-xtensa-fdpic can load it; `xtensa-fdpic install` adds that";
    let problem = |elf: &ElfFile| {
        Problem::new(Severity::Fault, Topic::NeedsThisLoader, elf.file.path().display(), message)
    };
    survey.elf_files.iter().filter(|elf| elf.is_pruned()).map(problem).collect()
}
