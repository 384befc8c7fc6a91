//! Stacks that `LD_DEBUG=statistics` fills, so that their deepest use can be seen later.

use xtensa_fdpic_abi::stack::{LEAST_ROOM, PAINT};

use crate::addr::{PAGE, Ram};
use crate::diagnostics::Trace;
use crate::elf::constants::AT_EXECFN;
use crate::handles::{Linker, Str};
use crate::libc::uclibc::Libc;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Held;
use crate::support::{fields, part};
use crate::texts::Text;
use crate::tls::Tls;

part! { pub struct PaintedStacks(linker: Linker); }

fields! {
    PaintedStacks in linker::PAINTED_STACK {
        /// The first thread's. Null if nothing is painted.
        bottom: Ram,
        size: u32,
    }
}

impl<P: Platform> PaintedStacks<P> {
    pub fn paint_first(self) {
        if !self.linker.log().traces(Trace::STATISTICS) {
            return;
        }
        let (bottom, end) = self.platform.unused_stack();
        // The kernel puts the program's path highest of all, just under a page boundary.
        let path = Str::at(self.platform, self.linker.auxiliary(AT_EXECFN).max(self.linker.stack().get()));
        let size = (path.start() + path.len()).align_up(PAGE).get().wrapping_sub(bottom);
        if bottom >= end || self.platform.knows_mapping(bottom, size) == Some(false) {
            return;
        }
        self.set_bottom(self.linker.stack() - (self.linker.stack().get() - bottom));
        self.set_size(size);
        self.paint(self.bottom(), end - bottom);
    }

    /// For the stack of a thread that is about to start, given its thread pointer. One that is used again is reported.
    pub fn paint_later(self, held: Held, pointer: Ram) {
        if let Some((bottom, size)) = self.later(held, pointer) {
            self.report_later(held, pointer);
            self.paint(bottom, size);
        }
    }

    pub fn report_later(self, held: Held, pointer: Ram) {
        if let Some((bottom, size)) = self.later(held, pointer)
            && Tls::of(self.linker).thread_pointers().any(|known| known == pointer)
        {
            self.report(Text::TraceThreadStack, bottom, size);
        }
    }

    pub fn report_all(self, held: Held) {
        if !self.bottom().is_null() {
            Tls::of(self.linker).thread_pointers().for_each(|pointer| self.report_later(held, pointer));
            self.report(Text::TraceStack, self.bottom(), self.size());
        }
    }

    fn later(self, held: Held, pointer: Ram) -> Option<(Ram, u32)> {
        (!self.bottom().is_null() && !pointer.is_null())
            .then(|| Libc::of(self.linker).stack_of(held, pointer))?
    }

    fn paint(self, bottom: Ram, size: u32) {
        (0..size / 4).for_each(|index| self.platform.put(bottom + 4 * index, PAINT));
    }

    #[cold]
    fn report(self, text: Text, bottom: Ram, size: u32) {
        let mut room = 0;
        while room < size && self.platform.get(bottom + room) == PAINT {
            room += 4;
        }
        let verdict =
            Str::constant(self.platform, if room < LEAST_ROOM { Text::Overflowed } else { Text::Nothing });
        self.linker.trace(Trace::STATISTICS, text, size - room, size, verdict);
    }
}
