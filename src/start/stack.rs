//! The initial stack: `argc`, the arguments, the environment and the auxiliary vector, end to end.

use crate::abi::AUXV_TYPES;
use crate::elf::constants::*;
use crate::platform::PAGE;
use crate::report::STANDARD_ERROR;
use crate::support::Cell;
use crate::{Linker, Platform, Str, Text};

/// The kernel's MAX_ARG_STRLEN.
const LONGEST_STRING: u32 = 32 * PAGE;

impl<P: Platform> Linker<P> {
    /// Finds the vectors. It is called again whenever they have been edited.
    #[inline(never)]
    pub(super) fn read_stack(self, stack: u32) {
        let (platform, exports) = (self.platform, self.exports());
        self.set_stack(stack);
        self.set_environment(stack + 8 + platform.load(stack) * 4);
        let mut entry = self.environment();
        while platform.load(entry) != 0 {
            entry += 4;
        }
        entry += 4;
        exports.set_auxv_start(entry);
        while let kind @ 1.. = platform.load(entry) {
            if kind < AUXV_TYPES {
                platform.store(exports.auxv_table() + kind * 8, kind);
                platform.store(exports.auxv_table() + kind * 8 + 4, platform.load(entry + 4));
            }
            entry += 8;
        }
        exports.set_secure(self.auxiliary(AT_SECURE) != 0);
        let name = self.argument(0).filter(|name| !name.is_empty());
        self.set_program_name(name.unwrap_or_else(|| Str::constant(platform, Text::UnnamedProgram)));
        if self.trace_file() == 0 {
            self.set_trace_file(STANDARD_ERROR);
        }
    }

    /// Before Linux 6.9, `AT_EXECFN` without an MMU is an offset into the kernel's own copy of the strings. The path
    /// is on the stack all the same, after the last of them and at that offset in its page.
    #[inline(never)]
    pub(super) fn mend_executed_path(self) {
        let (given, variables_end) = (self.auxiliary(AT_EXECFN), self.exports().auxv_start() - 4);
        let last = if variables_end == self.environment() { variables_end - 8 } else { variables_end - 4 };
        let last = Cell::<P, Option<Str<P>>>::at(self.platform, last).get();
        if given != 0 && last.is_none_or(|last| given.wrapping_sub(last.address()) > LONGEST_STRING) {
            let found = last.map(|last| last.address() + last.len() + 1);
            self.set_auxiliary(
                AT_EXECFN,
                found.filter(|found| (found ^ given).is_multiple_of(PAGE)).unwrap_or(0),
            );
        }
    }

    #[inline(never)]
    pub(super) fn argument(self, index: u32) -> Option<Str<P>> {
        if index < self.platform.load(self.stack()) {
            Cell::at(self.platform, self.stack() + 4 + index * 4).get()
        } else {
            None
        }
    }

    /// 0 if the kernel did not give it.
    #[inline(always)]
    pub(crate) fn auxiliary(self, kind: u32) -> u32 {
        self.platform.load(self.exports().auxv_table() + kind * 8 + 4)
    }

    #[inline(never)]
    pub(super) fn set_auxiliary(self, kind: u32, value: u32) {
        let mut entry = self.exports().auxv_start();
        while let found @ 1.. = self.platform.load(entry) {
            if found == kind {
                self.platform.store(entry + 4, value);
            }
            entry += 8;
        }
        self.read_stack(self.stack());
    }

    /// Removes an argument or a variable. All that follows moves down, since libc finds each vector after the
    /// one before.
    #[inline(never)]
    pub(super) fn remove_from_stack(self, mut entry: u32) {
        let platform = self.platform;
        if entry < self.environment() {
            platform.store(self.stack(), platform.load(self.stack()) - 1);
        }
        let mut last = self.exports().auxv_start();
        while platform.load(last) != AT_NULL {
            last += 8;
        }
        while entry <= last {
            platform.store(entry, platform.load(entry + 4));
            entry += 4;
        }
        self.read_stack(self.stack());
    }
}
