//! Giving the process its own copy of a module's text, so that breakpoints can be written there.
//!
//! That must happen before anything points into the text. The program and the loader are moved before their first
//! instruction. For a library, the loader's `mmap` is changed into one that copies. Any loader will do.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::elf::Tagged;
use xtensa_fdpic_abi::elf::constants::*;
use xtensa_fdpic_abi::errno::{Errno, checked};
use xtensa_fdpic_abi::fdpic::Placement;
use xtensa_fdpic_abi::instruction::WIDE;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_abi::structure::Words;

use crate::memory::Range;
use crate::message::NAME;
use crate::process::Process;
use crate::procfs::Path;
use crate::threads::Mapping;
use crate::tracee::{ARGUMENTS, RESULT, Tracee};

/// Without a list, a library with no more text than this is copied. libc has four times as much.
const MODEST_SIZE: u32 = 128 << 10;

impl Process {
    /// With one bus the kernel is mainline's, which copies all text for a traced process anyway.
    fn wants_copy(&self, link: &Path, by_default: bool) -> bool {
        self.memory.buses.distance == 0 || self.copies.includes(link, by_default)
    }

    /// With two buses `PROT_EXEC` only shifts the address, and would stop the kernel that has `fork` from forking.
    fn copy_protection(&self) -> u32 {
        PROT_READ | PROT_WRITE | if self.memory.buses.distance == 0 { PROT_EXEC } else { 0 }
    }

    fn note_shortage(&mut self, size: u32) {
        let note = self.notes.str(NAME).str("no memory for a copy of ").decimal(size >> 10);
        note.str(" KiB of text; it stays where it is\n");
    }

    /// For a thread that has just left `execve`. The loader is always copied: gdb needs a breakpoint there.
    pub fn copy_first_modules(&mut self, thread: Tracee) {
        let wants_program = self.wants_copy(&Path::of(thread.0, "exe"), true);
        for which in [PTRACE_GETFDPIC_INTERP, PTRACE_GETFDPIC_EXEC] {
            let map = thread.load_map(which);
            if map.is_null() || which == PTRACE_GETFDPIC_EXEC && !wants_program {
                continue;
            }
            let (memory, mut code) = (&self.memory, 0u32);
            for (index, header) in (0..u32::BITS).zip(memory.headers(map, PT_LOAD)) {
                code |= u32::from(header.flags() & (PF_X | PF_W) == PF_X) << index;
            }
            for index in (0..u32::BITS).filter(|index| code >> index & 1 != 0) {
                self.move_segment(thread, map, index);
            }
        }
    }

    /// The copy is laid out as the kernel would have mapped the segment from a file in RAM.
    fn move_segment(&mut self, thread: Tracee, map: Addr, index: u32) {
        let old = self.memory.segment(map, index);
        let lead = self.memory.load_map(map).entry(index).linked_at().in_page();
        let (size, distance) = (lead + old.size, self.memory.buses.distance);
        let Some(source) = self.memory.locate(old.start) else { return };
        let request = [0, size, self.copy_protection(), MAP_PRIVATE | MAP_ANONYMOUS, u32::MAX, 0];
        let Ok(mapping) = thread.call(__NR_mmap2, &request).map(Addr::new) else {
            return self.note_shortage(size);
        };
        let is_copied = self.memory.copy_code(mapping + lead, source, old.size);
        // Flash costs nothing, and the kernel can lose track of it.
        if !is_copied || distance == 0 || source != old.start {
            let _ = thread.call(__NR_munmap, &[if is_copied { source - lead } else { mapping }.get(), size]);
        }
        if !is_copied {
            return;
        }
        self.memory.note_copy(Range { start: mapping, size });

        let memory = &self.memory;
        let start = mapping + lead + distance;
        let moved =
            |address: Addr| if old.contains(address) { start + (address - old.start) } else { address };
        memory.store(memory.load_map(map).entry(index).at + Placement::RUN_AT, start);
        thread.set(REG_PC, moved(thread.pc()).get());
        // The stack has the count of arguments, the arguments, the environment and the auxiliary vector.
        let stack = thread.address(1);
        let mut variable = stack + 4 * (memory.word(stack) + 2);
        while memory.word(variable) != 0 {
            variable += 4;
        }
        let vector = Tagged { memory, at: variable + 4 };
        for entry in [AT_PHDR, AT_BASE, AT_ENTRY].into_iter().filter_map(|tag| vector.find(tag)) {
            memory.store(entry.at + Tagged::VALUE, moved(Addr::new(entry.value())));
        }
    }

    #[allow(non_upper_case_globals)]
    pub fn enter_syscall(&mut self, thread: Tracee) {
        let [address, size, protection, flags, file, _] = ARGUMENTS;
        match thread.get(SYSCALL_NR) {
            __NR_munmap => {
                let unmapped = Range { start: thread.address(address), size: thread.get(size) };
                self.breakpoints.forget_within(unmapped, &mut self.memory);
                self.memory.forget_copies(unmapped);
            }
            __NR_mmap2 if thread.get(flags) & (MAP_TYPE | MAP_ANONYMOUS) == MAP_PRIVATE => {
                let (asked, copying) = (thread.get(protection), self.copy_protection());
                let mut link = Path::of(thread.0, "fd/");
                link.0.decimal(thread.get(file));
                let is_wanted =
                    asked == PROT_READ | PROT_EXEC && self.wants_copy(&link, thread.get(size) <= MODEST_SIZE);
                let is_loader = self.loader_text.contains(thread.pc());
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

    pub fn leave_syscall(&mut self, thread: Tracee) {
        let Some(state) = self.threads.get(thread) else { return };
        let mapping = core::mem::replace(&mut state.mapping, Mapping::Untouched);
        if !matches!(mapping, Mapping::Writable | Mapping::Changed) {
            return;
        }
        let [_, size, protection, ..] = ARGUMENTS;
        let (result, size) = (checked(thread.get(RESULT)).map(Addr::new), thread.get(size));
        if mapping == Mapping::Changed {
            thread.set(protection, PROT_READ | PROT_EXEC);
        }
        match (result, mapping) {
            (Ok(address), _) => {
                if mapping == Mapping::Changed {
                    thread.set(RESULT, (address + self.memory.buses.distance).get());
                    self.memory.buses.note_new_code(address);
                }
                self.memory.note_copy(Range { start: self.memory.locate(address).unwrap_or(address), size });
            }
            (Err(Errno(ENOMEM)), Mapping::Changed) => {
                state.mapping = Mapping::Repeated;
                thread.set(RESULT, __NR_mmap2);
                thread.set(REG_PC, thread.get(REG_PC) - WIDE);
                self.note_shortage(size);
            }
            _ => {}
        }
    }
}
