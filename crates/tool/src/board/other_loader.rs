//! The part of a root that belongs to another loader, such as musl's. Nothing is known of how that links.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::interpreter::Interpreter;
use super::starting::Board;
use crate::elf::{Dynamic, Kind};
use crate::survey::{ElfFile, Survey};

#[derive(Default)]
pub struct OtherLoaders {
    /// The identities of their libraries, each with those of the files that need it.
    pub libraries: HashMap<u64, HashSet<u64>>,
    /// What to call one of them.
    pub title: Option<&'static str>,
}

impl OtherLoaders {
    pub fn of(board: &Board, survey: &Survey) -> Self {
        let (mut found, mut pending, mut has_ours) = (Self::default(), Vec::new(), false);
        for elf in &survey.elf_files {
            let Kind::Program { interpreter, .. } = &elf.kind else { continue };
            if Interpreter::judge(board, interpreter).is_ours() {
                has_ours = true;
                continue;
            }
            found.title = Some(Interpreter::title_of_other(interpreter));
            if let Some(loader) = board.identity(interpreter) {
                found.libraries.entry(loader).or_default().insert(elf.file.status.identity);
            }
            pending.push(elf);
        }
        if pending.is_empty() {
            return found;
        }
        let mut by_name = HashMap::<&[u8], &ElfFile>::new();
        for elf in survey.elf_files.iter().filter(|elf| elf.kind == Kind::Library) {
            let own = elf.file.names.iter().map(AsRef::as_ref).filter_map(Path::file_name);
            let names = own.map(|name| name.as_encoded_bytes()).chain(Dynamic::of(&elf.contents).soname());
            by_name.extend(names.map(|name| (name, elf)));
            if !has_ours {
                found.libraries.entry(elf.file.status.identity).or_default();
            }
        }
        let mut seen = HashSet::new();
        while let Some(user) = pending.pop() {
            for library in Dynamic::of(&user.contents).needed().filter_map(|name| by_name.get(name)) {
                let identity = library.file.status.identity;
                found.libraries.entry(identity).or_default().insert(user.file.status.identity);
                pending.extend(seen.insert(identity).then_some(*library));
            }
        }
        found
    }
}
