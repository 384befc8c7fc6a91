//! The process as a whole: how it was asked to run, and its two first objects.

use bitflags::bitflags;

use super::locks::{Held, Starting};
use crate::addr::Ram;
use crate::arch::xtensa::tls::Tcb;
use crate::diagnostics::{Failed, Log, Result, Trace};
use crate::handles::{Linker, Object};
use crate::layout::{self, Area};
use crate::limits;
use crate::memory::ToWord;
use crate::platform::Platform;
use crate::support::{Buffer, fields, flags_word};
use crate::texts::Text;

const _: () = assert!(layout::linker::SCRATCH.size == Buffer::<()>::SIZE + limits::PATH_LENGTH + 1);
/// libc's pointer to a DTV is this far into it.
const DTV_START: u32 = layout::linker::EMPTY_DTV.offset + 8;

bitflags! {
    /// Settled by the start, and constant from then on.
    #[derive(Clone, Copy)]
    pub struct Mode: u32 {
        /// The program has been linked: new objects can be unloaded, and other threads may exist.
        const RUNNING = 1;
        const BIND_NOW = 1 << 1;
        /// Print the libraries instead of running the program.
        const LIST = 1 << 2;
        /// Link the program without running it.
        const VERIFY = 1 << 3;
        /// The loader was run as a command, and opened the program itself.
        const COMMAND = 1 << 4;
        /// Asked for, until the board has been found to allow them.
        const FAST_CONSTANTS = 1 << 5;
    }
}
flags_word!(Mode);

fields! {
    Linker in linker::PROCESS {
        mode: Mode,
        /// The head of the `link_map` chain and of the global scope.
        pub program: Object<P>,
        /// The last permanent object in the chain.
        pub loader: Object<P>,
        /// Counts every object ever loaded.
        pub(crate) serial: u32,
        /// Something was opened, closed or bound since this was last taken. A signal handler may set it.
        pub(crate) has_changed: bool,
    }
}

impl<P: Platform> Linker<P> {
    pub const SIZE: u32 = layout::linker::SIZE;

    /// Readies zeroed memory. The token says that there is no other thread yet.
    pub(crate) fn begin(self) -> Starting {
        let prepared = |area: Area| self.buffer(area).prepare(area.size);
        prepared(layout::linker::SCRATCH);
        self.log().prepare(prepared(layout::linker::LINE), prepared(layout::linker::ERROR));
        Starting::new()
    }

    /// Finds the linker through the thread pointer, for code that is not given the loader's GOT.
    pub fn of_this_thread(platform: P) -> Self {
        Self::new(platform, Tcb::current(platform).dtv() - DTV_START)
    }

    /// What every thread's TCB has as its DTV.
    pub(crate) fn empty_dtv(self) -> Ram {
        self.place() + DTV_START
    }

    pub(crate) fn log(self) -> Log<P> {
        Log::new(self.platform, self.place() + layout::linker::LOG.offset)
    }

    /// For a path, or for headers of a file.
    pub(crate) fn scratch(self, _: Held) -> Buffer<P> {
        self.buffer(layout::linker::SCRATCH)
    }

    fn buffer(self, area: Area) -> Buffer<P> {
        Buffer::new(self.platform, self.place() + area.offset)
    }

    pub(crate) fn is(self, mode: Mode) -> bool {
        self.mode().intersects(mode)
    }

    pub(crate) fn enter(self, _: Starting, mode: Mode) {
        self.set_mode(self.mode() | mode);
    }

    pub(crate) fn leave(self, _: Starting, mode: Mode) {
        self.set_mode(self.mode().difference(mode));
    }

    pub(crate) fn name_loader(self, _: Starting, loader: Object<P>) {
        self.set_loader(loader);
    }

    pub(crate) fn name_program(self, _: Held, program: Object<P>) {
        self.set_program(program);
    }

    /// Whoever is finalising objects has to work out again which are in use.
    pub(crate) fn note_change(self) {
        self.set_has_changed(true);
    }

    pub(crate) fn forget_change(self, _: Held) {
        self.set_has_changed(false);
    }

    /// After something was found missing: a start reports it and looks for more, a dlopen stops.
    #[cold]
    pub(crate) fn carry_on(self) -> Result<()> {
        if self.is(Mode::RUNNING) {
            return Err(Failed);
        }
        self.log().report_fatal();
        Ok(())
    }

    /// A line of `LD_DEBUG` output, if its topic was asked for.
    pub(crate) fn trace(
        self,
        topic: Trace,
        text: Text,
        first: impl ToWord,
        second: impl ToWord,
        third: impl ToWord,
    ) {
        if self.log().traces(topic) {
            self.print_trace(text, first.to_word(), second.to_word(), third.to_word());
        }
    }

    #[cold]
    fn print_trace(self, text: Text, first: u32, second: u32, third: u32) {
        // A signal handler must not write into a line that its thread has half built.
        if !self.is_interrupted() {
            self.log().print_trace(text, first, second, third);
        }
    }
}
