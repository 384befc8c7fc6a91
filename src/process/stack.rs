//! The initial stack: `argc`, the arguments, the environment and the auxiliary vector, end to end.

use super::locks::{Held, Starting};
use crate::addr::{PAGE, Ram};
use crate::elf::constants::*;
use crate::handles::{Linker, Str};
use crate::layout;
use crate::memory::{Memory, ToWord, Word};
use crate::platform::Platform;
use crate::support::{Cell, fields};
use crate::texts::Text;

/// Entries in `_dl_auxvt`, which is indexed by type.
pub const AUXV_TYPES: u32 = layout::exports::AUXV_TABLE.size / 8;
/// The kernel's MAX_ARG_STRLEN.
const LONGEST_STRING: u32 = 32 * PAGE;

fields! {
    Linker in linker::STACK {
        /// The initial stack pointer.
        pub(crate) stack: Ram,
        pub(crate) environment: Ram,
    }
}

fields! {
    Linker in exports::SECURE_AND_AUXV {
        pub(crate) is_secure: bool,
        auxv_start: Ram,
    }
}

impl<P: Platform> Linker<P> {
    pub(crate) fn adopt_stack(self, _: Starting, stack: Ram) {
        self.set_stack(stack);
        self.find_vectors();
    }

    /// It is called again whenever they have been edited.
    fn find_vectors(self) {
        let platform = self.platform;
        self.set_environment(self.stack() + 8 + self.argument_count() * 4);
        let mut entry = self.environment();
        while platform.get(entry) != 0 {
            entry += 4;
        }
        entry += 4;
        self.set_auxv_start(entry);
        while let kind @ 1.. = platform.get(entry) {
            if kind < AUXV_TYPES {
                platform.put(self.auxv_entry(kind), kind);
                platform.put(self.auxv_entry(kind) + 4, platform.get(entry + 4));
            }
            entry += 8;
        }
        self.set_is_secure(self.auxiliary(AT_SECURE) != 0);
        let name = self.argument(0).filter(|name| !name.is_empty());
        self.log().name_program(name.unwrap_or_else(|| Str::constant(platform, Text::UnnamedProgram)));
    }

    /// Before Linux 6.9, `AT_EXECFN` without an MMU is an offset into the kernel's own copy of the strings. The path
    /// is on the stack all the same, after the last of them and at that offset in its page.
    pub(crate) fn mend_executed_path(self, starting: Starting) {
        let (given, variables_end) = (self.auxiliary(AT_EXECFN), self.auxv_start() - 4);
        let last = if variables_end == self.environment() { variables_end - 8 } else { variables_end - 4 };
        let last = self.string_at(last);
        if given != 0 && last.is_none_or(|last| given.wrapping_sub(last.address()) > LONGEST_STRING) {
            let found = last.map(|last| last.skip(last.len() + 1));
            let found = found.filter(|found| (found.address() ^ given).is_multiple_of(PAGE));
            self.change_auxiliary(starting.held(), AT_EXECFN, found);
        }
    }

    pub(crate) fn argument_count(self) -> u32 {
        self.platform.get(self.stack())
    }

    pub(crate) fn arguments(self) -> Ram {
        self.stack() + 4
    }

    pub(crate) fn argument(self, index: u32) -> Option<Str<P>> {
        if index < self.argument_count() { self.string_at(self.arguments() + index * 4) } else { None }
    }

    /// An entry of the arguments or of the environment.
    pub(crate) fn string_at(self, entry: Ram) -> Option<Str<P>> {
        Cell::at(self.platform, entry).get()
    }

    fn auxv_entry(self, kind: u32) -> Ram {
        self.place() + layout::exports::AUXV_TABLE.offset + kind * 8
    }

    /// 0 if the kernel did not give it.
    pub(crate) fn auxiliary(self, kind: u32) -> u32 {
        self.platform.get(self.auxv_entry(kind) + 4)
    }

    pub(crate) fn auxiliary_string(self, kind: u32) -> Option<Str<P>> {
        Word::from_word(self.platform, self.auxiliary(kind))
    }

    pub(crate) fn change_auxiliary(self, _: Held, kind: u32, value: impl ToWord) {
        self.replace_auxiliary(kind, value.to_word());
    }

    fn replace_auxiliary(self, kind: u32, value: u32) {
        let mut entry = self.auxv_start();
        while let found @ 1.. = self.platform.get(entry) {
            if found == kind {
                self.platform.put(entry + 4, value);
            }
            entry += 8;
        }
        self.find_vectors();
    }

    /// Removes an argument or a variable. All that follows moves down, since libc finds each vector after the
    /// one before.
    pub(crate) fn remove_from_stack(self, _: Starting, mut entry: Ram) {
        let platform = self.platform;
        if entry < self.environment() {
            platform.put(self.stack(), self.argument_count() - 1);
        }
        let mut last = self.auxv_start();
        while platform.get(last) != AT_NULL {
            last += 8;
        }
        while entry <= last {
            platform.put(entry, platform.get(entry + 4));
            entry += 4;
        }
        self.find_vectors();
    }
}
