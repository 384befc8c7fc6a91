//! `LD_DEBUG=statistics`.

use crate::elf::constants::AT_EXECFN;
use crate::platform::PAGE;
use crate::report::Trace;
use crate::support::round_up;
use crate::{Linker, Platform, Str, Text};

const PAINT: u32 = 0x5a5a_a5a5;

impl<P: Platform> Linker<P> {
    /// Fills the unused part of the stack, so that its deepest use can be seen at exit.
    pub(super) fn paint_stack(self) {
        if !self.traces(Trace::STATISTICS) {
            return;
        }
        let (mut address, end) = self.platform.unused_stack();
        // The kernel puts the program's path highest of all, just under a page boundary.
        let path = self.auxiliary(AT_EXECFN).max(self.stack());
        self.set_stack_top(round_up(path + Str::at(self.platform, path).len(), PAGE));
        if address >= end || !self.platform.has_mapping(address, self.stack_top().wrapping_sub(address)) {
            return;
        }
        self.set_painted_stack(address);
        while address < end {
            self.platform.store(address, PAINT);
            address += 4;
        }
    }

    pub(super) fn report_start_statistics(self) {
        if self.traces(Trace::STATISTICS) {
            let relocations =
                self.objects().map(|object| (object.relocations_end() - object.relocations()) / 12).sum();
            self.print_trace(Text::TraceWork, self.object_count(), relocations, self.lookups());
            self.print_trace(Text::TraceMemory, self.heap().mapped(), self.heap().spare(), 0);
        }
    }

    pub(crate) fn report_stack_use(self) {
        let bottom = self.painted_stack();
        if bottom == 0 {
            return;
        }
        let mut deepest = bottom;
        while deepest < self.stack() && self.platform.load(deepest) == PAINT {
            deepest += 4;
        }
        let top = self.stack_top();
        self.print_trace(Text::TraceStack, top - deepest, top - bottom, 0);
    }
}
