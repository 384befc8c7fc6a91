//! Giving the process its own copy of a module's text, so that breakpoints can be written there.
//!
//! That must happen before anything points into the text. The program and the loader are moved before their first
//! instruction. For a library, the loader's `mmap` is changed into one that copies. Any loader will do.

use xtensa_fdpic_bare::machine::{Errno, PAGE, checked};
use xtensa_fdpic_bare::numbers::*;
use xtensa_fdpic_bare::text::{Buffer, items};

use crate::NAME;
use crate::load_map::LoadMap;
use crate::memory::Range;
use crate::process::Process;
use crate::procfs::Path;
use crate::tracee::{ARGUMENTS, RESULT, Tracee};

pub const LONGEST_LIST: usize = 1000;
/// Without a list, a library with no more text than this is copied. libc has four times as much.
const MODEST_SIZE: u32 = 128 << 10;
const SYSCALL_SIZE: u32 = 3;

/// What is being done about a thread's `mmap`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Mapping {
    Untouched,
    /// It makes a copy as it is.
    Writable,
    Changed,
    /// There was no memory for a copy, and the call is made again as it was.
    Repeated,
}

/// Which modules to copy.
pub struct Copies {
    names: Buffer<{ LONGEST_LIST + 1 }>,
}

impl Copies {
    /// An empty list is the default.
    pub fn choose(&mut self, names: &[u8]) {
        self.names.clear().bytes(names);
    }

    #[inline(never)]
    fn includes(&self, link: &Path, by_default: bool) -> bool {
        let (names, mut buffer) = (self.names.get(), [0; 512]);
        if names.is_empty() {
            return by_default;
        }
        let file = stem(link.read_link(&mut buffer));
        items(names, b',')
            .any(|name| name == b"all" || stem(name) == file || stem(name) == b"libc" && file == b"libuClibc")
    }
}

/// A file's name without its folder, `.so` or version, so that a library answers to the names of its links.
#[inline(never)]
fn stem(path: &[u8]) -> &[u8] {
    let start = path.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
    let name = path.get(start..).unwrap_or_default();
    let ends_at = |index: &usize| {
        matches!(
            name.get(*index..),
            Some([b'.', b's', b'o'] | [b'.', b's', b'o', b'.', ..] | [b'-', b'0'..=b'9', ..])
        )
    };
    name.get(..(0..name.len()).find(ends_at).unwrap_or(name.len())).unwrap_or_default()
}

impl Process {
    /// With one bus the kernel is mainline's, which copies all text for a traced process anyway.
    fn wants_copy(&self, link: &Path, by_default: bool) -> bool {
        self.memory.buses.distance == 0 || self.copies.includes(link, by_default)
    }

    /// With two buses `PROT_EXEC` only shifts the address, and would stop the kernel that has `fork` from forking.
    fn copy_protection(&self) -> u32 {
        PROT_READ | PROT_WRITE | if self.memory.buses.distance == 0 { PROT_EXEC } else { 0 }
    }

    #[inline(never)]
    fn note_shortage(&mut self, size: u32) {
        let note = self.notes.str(NAME).str("no memory for a copy of ").decimal(size >> 10);
        note.str(" KiB of text; it stays where it is\n");
    }

    /// For a thread that has just left `execve`. The loader is always copied: gdb needs a breakpoint there.
    #[inline(never)]
    pub fn copy_first_modules(&mut self, thread: Tracee) {
        let wants_program = self.wants_copy(&Path::of(thread.0, "exe"), true);
        for which in [PTRACE_GETFDPIC_INTERP, PTRACE_GETFDPIC_EXEC] {
            let map = LoadMap::of(thread, which);
            if map.0 == 0 || which == PTRACE_GETFDPIC_EXEC && !wants_program {
                continue;
            }
            let (memory, mut code) = (&self.memory, 0u32);
            for (index, header) in (0..u32::BITS).zip(map.headers(memory, PT_LOAD)) {
                code |= u32::from(memory.word(header + 24) & (PF_X | PF_W) == PF_X) << index;
            }
            for index in (0..u32::BITS).filter(|index| code >> index & 1 != 0) {
                self.move_segment(thread, map, index);
            }
        }
    }

    /// The copy is laid out as the kernel would have mapped the segment from a file in RAM.
    #[inline(never)]
    fn move_segment(&mut self, thread: Tracee, map: LoadMap, index: u32) {
        let old = map.segment(&self.memory, index);
        let lead = self.memory.word(map.entry(index) + 4) % PAGE;
        let (size, distance) = (lead + old.size, self.memory.buses.distance);
        let Some(source) = self.memory.locate(old.start) else { return };
        let request = [0, size, self.copy_protection(), MAP_PRIVATE | MAP_ANONYMOUS, u32::MAX, 0];
        let Ok(mapping) = thread.call(__NR_mmap2, &request) else { return self.note_shortage(size) };
        let is_copied = self.memory.write_code(mapping + lead, source, old.size);
        // Flash costs nothing, and the kernel can lose track of it.
        if !is_copied || distance == 0 || source != old.start {
            let _ = thread.call(__NR_munmap, &[if is_copied { source - lead } else { mapping }, size]);
        }
        if !is_copied {
            return;
        }
        self.memory.note_copy(Range { start: mapping, size });

        let memory = &self.memory;
        let shift = (mapping + lead + distance).wrapping_sub(old.start);
        let moved = |address: u32| if old.contains(address) { address.wrapping_add(shift) } else { address };
        memory.store(map.entry(index), moved(old.start));
        thread.set(REG_PC, moved(thread.get(REG_PC)));
        // The stack has the count of arguments, the arguments, the environment and the auxiliary vector.
        let stack = thread.get(1);
        let mut entry = stack + 4 * (memory.word(stack) + 2);
        while memory.word(entry) != 0 {
            entry += 4;
        }
        entry += 4;
        while let kind @ 1.. = memory.word(entry) {
            if matches!(kind, AT_PHDR | AT_BASE | AT_ENTRY) {
                memory.store(entry + 4, moved(memory.word(entry + 4)));
            }
            entry += 8;
        }
    }

    #[inline(never)]
    #[allow(non_upper_case_globals)]
    pub fn enter_syscall(&mut self, thread: Tracee) {
        let [address, size, protection, flags, file, _] = ARGUMENTS;
        match thread.get(SYSCALL_NR) {
            __NR_munmap => {
                let unmapped = Range { start: thread.get(address), size: thread.get(size) };
                self.breakpoints.forget_within(unmapped, &mut self.memory);
                self.memory.forget_copies(unmapped);
            }
            __NR_mmap2 if thread.get(flags) & (MAP_TYPE | MAP_ANONYMOUS) == MAP_PRIVATE => {
                let (asked, copying) = (thread.get(protection), self.copy_protection());
                let mut link = Path::of(thread.0, "fd/");
                link.0.decimal(thread.get(file));
                let is_wanted =
                    asked == PROT_READ | PROT_EXEC && self.wants_copy(&link, thread.get(size) <= MODEST_SIZE);
                let is_loader = self.loader_text.contains(thread.get(REG_PC));
                let Some(state) = self.threads.get(thread) else { return };
                state.is_loading |= is_loader && asked != PROT_READ;
                state.mapping = match state.mapping {
                    _ if asked & PROT_WRITE != 0 => Mapping::Writable,
                    Mapping::Untouched if is_wanted => {
                        thread.set(protection, copying);
                        Mapping::Changed
                    }
                    _ => Mapping::Untouched,
                };
            }
            _ => {}
        }
    }

    #[inline(never)]
    pub fn leave_syscall(&mut self, thread: Tracee) {
        let Some(state) = self.threads.get(thread) else { return };
        let mapping = core::mem::replace(&mut state.mapping, Mapping::Untouched);
        if !matches!(mapping, Mapping::Writable | Mapping::Changed) {
            return;
        }
        let [_, size, protection, ..] = ARGUMENTS;
        let (result, size) = (checked(thread.get(RESULT)), thread.get(size));
        if mapping == Mapping::Changed {
            thread.set(protection, PROT_READ | PROT_EXEC);
        }
        match (result, mapping) {
            (Ok(address), _) => {
                if mapping == Mapping::Changed {
                    thread.set(RESULT, address + self.memory.buses.distance);
                    self.memory.buses.is_stale = true;
                }
                self.memory.note_copy(Range { start: self.memory.locate(address).unwrap_or(address), size });
            }
            (Err(Errno(ENOMEM)), Mapping::Changed) => {
                state.mapping = Mapping::Repeated;
                thread.set(RESULT, __NR_mmap2);
                thread.set(REG_PC, thread.get(REG_PC) - SYSCALL_SIZE);
                self.note_shortage(size);
            }
            _ => {}
        }
    }
}
