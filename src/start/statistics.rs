//! `LD_DEBUG=statistics`.

use crate::addr::{PAGE, Ram};
use crate::diagnostics::Trace;
use crate::elf::constants::AT_EXECFN;
use crate::handles::{Linker, Str};
use crate::link::Index;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::{fields, part};
use crate::texts::Text;

const PAINT: u32 = 0x5a5a_a5a5;

part! {
    /// The first thread's stack, filled so that its deepest use can be seen at exit.
    pub struct PaintedStack(linker: Linker);
}

fields! {
    PaintedStack in linker::PAINTED_STACK {
        /// Null if it has not been painted.
        bottom: Ram,
        size: u32,
    }
}

impl<P: Platform> PaintedStack<P> {
    pub fn paint(self) {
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
        let mut place = self.linker.stack() - (self.linker.stack().get() - bottom);
        self.set_bottom(place);
        self.set_size(size);
        while place.get() < end {
            self.platform.put(place, PAINT);
            place += 4;
        }
    }

    pub fn report(self) {
        let mut deepest = self.bottom();
        if deepest.is_null() {
            return;
        }
        while deepest < self.linker.stack() && self.platform.get(deepest) == PAINT {
            deepest += 4;
        }
        self.linker.trace(
            Trace::STATISTICS,
            Text::TraceStack,
            self.bottom() + self.size() - deepest,
            self.size(),
            0,
        );
    }
}

pub fn report_start<P: Platform>(linker: Linker<P>) {
    if linker.log().traces(Trace::STATISTICS) {
        let relocations: u32 = linker.objects().map(|object| object.elf().relocations().total()).sum();
        linker.trace(
            Trace::STATISTICS,
            Text::TraceWork,
            linker.object_count(),
            relocations,
            Index::of(linker).lookups(),
        );
        let (mapped, spare) = linker.memory_use();
        linker.trace(Trace::STATISTICS, Text::TraceMemory, mapped, spare, 0);
    }
}
