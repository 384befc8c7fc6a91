//! The two files that the kernel has mapped: the program and the loader.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::elf::constants::*;
use xtensa_fdpic_abi::elf::{FileHeader, ProgramHeader, Tagged};
use xtensa_fdpic_abi::fdpic::{Descriptor, LoadMap, Rendezvous};

use crate::memory::{Memory, Range};

/// The process's memory may be damaged.
pub const MOST_SEGMENTS: u32 = 64;

impl Memory {
    pub fn load_map(&self, at: Addr) -> LoadMap<&Self> {
        LoadMap { memory: self, at }
    }

    pub fn segment(&self, map: Addr, index: u32) -> Range {
        let entry = self.load_map(map).entry(index);
        Range { start: entry.run_at(), size: entry.size() }
    }

    /// A file's program headers of one type. There are none unless each segment can move by itself.
    pub fn headers(&self, map: Addr, kind: u32) -> impl Iterator<Item = ProgramHeader<&Self>> {
        let file = FileHeader { memory: self, at: self.segment(map, 0).start };
        let count =
            if file.magic() == MAGIC && file.abi() == ELFOSABI_XTENSA_FDPIC { file.table_count() } else { 0 };
        ProgramHeader { memory: self, at: file.at + file.table().get() }
            .take(count)
            .filter(move |it| it.kind() == kind)
    }

    /// For a running program: the function that its loader calls around each change to the list of modules.
    pub fn loader_hook(&self, map: Addr) -> Option<Addr> {
        let dynamic = self.load_map(map).translate(self.headers(map, PT_DYNAMIC).next()?.linked_at())?;
        let rendezvous = Addr::new(Tagged { memory: self, at: dynamic }.find(DT_DEBUG)?.value());
        let pointer = Rendezvous { memory: self, at: rendezvous }.breakpoint();
        Some(Descriptor { memory: self, at: Addr::new(pointer.get()) }.code())
    }
}
