//! Errors and `LD_DEBUG` output.

use bitflags::bitflags;

use crate::linker::Mode;
use crate::platform::Event;
use crate::support::flags_word;
use crate::{Failed, Linker, Object, Platform, Str, Text};

pub const STANDARD_OUTPUT: u32 = 1;
pub const STANDARD_ERROR: u32 = 2;
/// How much of the error buffer a file's name may take from the cause.
const LONGEST_PREFIX: u32 = 400;

bitflags! {
    /// In the order of the words in [`Text::TraceWords`].
    #[derive(Clone, Copy)]
    pub struct Trace: u32 {
        const LIBS = 1;
        const BINDINGS = 1 << 1;
        const RELOC = 1 << 2;
        const STATISTICS = 1 << 3;
        const ALL = 1 << 4;
        const HELP = 1 << 5;
    }
}
flags_word!(Trace);

impl<P: Platform> Linker<P> {
    /// Records `FILE: CAUSE`, unless an earlier failure is waiting: the first one explains the others.
    #[cold]
    #[inline(never)]
    pub(crate) fn fail(self, file: Str<P>, text: Text, first: u32, second: u32) -> Failed {
        if !self.has_error() {
            self.platform.observe(Event::Fault { file, text, details: [first, second] });
            self.error().format(Text::Prefix, file.address(), 0, 0);
            if self.error().length() > LONGEST_PREFIX {
                self.error().set_length(LONGEST_PREFIX);
                self.error().format(Text::CutPrefix, 0, 0, 0);
            }
            self.error().format(text, first, second, 0);
        }
        Failed
    }

    #[inline(always)]
    pub(crate) fn has_error(self) -> bool {
        self.error().length() != 0
    }

    #[inline(always)]
    pub(crate) fn forget_error(self) {
        self.error().set_length(0);
    }

    /// Writes the waiting failure to standard error.
    #[cold]
    #[inline(never)]
    pub(crate) fn report(self, text: Text) {
        self.platform.observe(Event::Reported);
        self.print(STANDARD_ERROR, text, self.program_name().address(), self.error().finish().address(), 0);
        self.forget_error();
    }

    /// Reports the waiting failure, and dooms the start.
    #[cold]
    #[inline(never)]
    pub(crate) fn report_fatal(self) {
        self.report(Text::Report);
        self.enter(Mode::FAILING);
    }

    /// After something was found missing: a start reports it and looks for more, a dlopen stops.
    #[cold]
    #[inline(never)]
    pub(crate) fn carry_on(self) -> crate::Result<()> {
        if self.is(Mode::RUNNING) {
            return Err(Failed);
        }
        self.report_fatal();
        Ok(())
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn print(self, file: u32, text: Text, first: u32, second: u32, third: u32) {
        self.line().set_file(file);
        self.line().format(text, first, second, third);
        self.line().flush();
    }

    #[inline(always)]
    pub(crate) fn traces(self, topic: Trace) -> bool {
        self.trace().intersects(topic)
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn print_trace(self, text: Text, first: u32, second: u32, third: u32) {
        // A signal handler must not write into a line that its thread has half built.
        if !self.is_interrupted() {
            self.line().format(Text::TracePrefix, self.platform.process_id(), 0, 0);
            self.print(self.trace_file(), text, first, second, third);
        }
    }

    /// Ends a call to a function that the loader only has so that libc links. The caller exits.
    pub fn report_unexpected_call(self, name: Str<P>) {
        self.lock();
        self.fail(self.loader().path(), Text::UnexpectedCall, name.address(), 0);
        self.report_fatal();
        self.doom_other_threads();
    }
}

impl<P: Platform> Object<P> {
    #[cold]
    #[inline(never)]
    pub(crate) fn fail_with(self, text: Text, first: u32, second: u32) -> Failed {
        self.linker().fail(self.path(), text, first, second)
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn fail(self, text: Text) -> Failed {
        self.fail_with(text, 0, 0)
    }

    /// Fails because the table called `what` contradicts the rest of the file.
    #[cold]
    #[inline(never)]
    pub(crate) fn damaged(self, what: Text) -> Failed {
        self.fail_with(Text::Damaged, Str::constant(self.platform, what).address(), 0)
    }

    /// An `LD_DEBUG=libs` line about this object.
    #[inline(never)]
    pub(crate) fn trace_library(self, text: Text) {
        if self.linker().traces(Trace::LIBS) {
            self.linker().print_trace(text, self.path().address(), self.base(), self.got());
        }
    }
}
