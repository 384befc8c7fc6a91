//! The two files that the kernel has mapped: the program and the loader.

use xtensa_fdpic_bare::numbers::*;

use crate::memory::{Memory, Range};
use crate::tracee::Tracee;

const ELF_MAGIC: u32 = u32::from_le_bytes(*b"\x7fELF");
const OSABI_FDPIC: u32 = 65;
/// The process's memory may be damaged.
const MOST_ENTRIES: u32 = 64;

/// The address of one of the ABI's load maps; 0 for the loader of a static program.
#[derive(Clone, Copy)]
pub struct LoadMap(pub u32);

impl LoadMap {
    /// `which` is `PTRACE_GETFDPIC_EXEC` or `PTRACE_GETFDPIC_INTERP`.
    pub fn of(thread: Tracee, which: u32) -> Self {
        Self(thread.ask(PTRACE_GETFDPIC, which))
    }

    #[inline(never)]
    pub fn count(self, memory: &Memory) -> u32 {
        (memory.word(self.0) >> 16).min(MOST_ENTRIES)
    }

    /// Where an entry is: a segment's address, its link-time address and its size.
    pub fn entry(self, index: u32) -> u32 {
        self.0 + 4 + 12 * index
    }

    #[inline(never)]
    pub fn segment(self, memory: &Memory, index: u32) -> Range {
        Range { start: memory.word(self.entry(index)), size: memory.word(self.entry(index) + 8) }
    }

    /// The addresses of the program headers of one type. There are none unless each segment can move by itself.
    pub fn headers(self, memory: &Memory, kind: u32) -> impl Iterator<Item = u32> {
        let file = self.segment(memory, 0).start;
        let is_fdpic = memory.word(file) == ELF_MAGIC && memory.word(file + 4) >> 24 == OSABI_FDPIC;
        let count = if is_fdpic { memory.word(file + 44) & 0xffff } else { 0 };
        let table = file.wrapping_add(memory.word(file + 28));
        (0..count).map(move |index| table + 32 * index).filter(move |header| memory.word(*header) == kind)
    }

    fn translate(self, memory: &Memory, link_address: u32) -> Option<u32> {
        (0..self.count(memory)).find_map(|index| {
            let (segment, linked_at) = (self.segment(memory, index), memory.word(self.entry(index) + 4));
            let address = link_address.wrapping_sub(linked_at).wrapping_add(segment.start);
            segment.contains(address).then_some(address)
        })
    }

    /// For a running program: the function that its loader calls around each change to the list of modules.
    #[inline(never)]
    pub fn loader_hook(self, memory: &Memory) -> Option<u32> {
        let dynamic = self.translate(memory, memory.word(self.headers(memory, PT_DYNAMIC).next()? + 8))?;
        let mut entries = (0..4 * MOST_ENTRIES).map(|index| dynamic + 8 * index);
        let entry = entries.find(|entry| matches!(memory.word(*entry), 0 | DT_DEBUG))?;
        Some(memory.word(memory.word(memory.word(entry + 4).wrapping_add(8))))
    }
}
