//! Which file of a root the code in a guest came from. It is told by content, so a copy in /tmp is known too.

use std::collections::HashMap;
use std::path::Path;

use object::LittleEndian as LE;
use object::read::elf::ProgramHeader;

use super::report::{Program, Text};
use crate::elf::{Kind, loadable};
use crate::rootfs::Rootfs;
use crate::survey::{ElfFile, Survey};

pub struct Origins<'a> {
    pub root: &'a Rootfs,
    files: Vec<ElfFile>,
    /// The indices of those that have a segment.
    by_text: HashMap<Text, Vec<usize>>,
}

impl<'a> Origins<'a> {
    pub fn of(root: &'a Rootfs) -> Self {
        let (files, mut by_text) = (Survey::of(root).elf_files, HashMap::<_, Vec<_>>::new());
        for (index, elf) in files.iter().enumerate().filter(|(_, elf)| elf.kind != Kind::Other) {
            for bytes in loadable(&elf.contents).flat_map(|segment| segment.data(LE, &*elf.contents)) {
                by_text.entry(Text::of(bytes)).or_default().push(index);
            }
        }
        Self { root, files, by_text }
    }

    /// Among copies of one file, it is the one that `program` was started by.
    pub fn find(&self, text: Text, program: Option<&Program>) -> Option<(&Path, &ElfFile)> {
        let copies = self.by_text.get(&text)?.iter().map(|index| &self.files[*index]);
        let names = copies.flat_map(|elf| elf.file.names.iter().map(move |name| (&**name, elf)));
        let given = program.iter().flat_map(|program| [&program.path, &program.name]);
        let real = Vec::from_iter(given.clone().flat_map(|path| self.root.resolve(path)));
        let likeness = |name: &Path| {
            let has_last_part = given.clone().any(|path| path.file_name() == name.file_name());
            (real.iter().any(|path| path == name), has_last_part)
        };
        names.rev().max_by_key(|(name, _)| likeness(name))
    }
}
