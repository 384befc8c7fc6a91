//! Where messages are put together, and where they go.

use bitflags::bitflags;

use crate::handles::Str;
use crate::layout;
use crate::memory::ToWord;
use crate::platform::{Event, Platform};
use crate::support::{Buffer, fields, flags_word, record};
use crate::texts::Text;

pub const STANDARD_OUTPUT: u32 = 1;
pub const STANDARD_ERROR: u32 = 2;
/// How much of the error buffer a file's name may take from the cause.
const LONGEST_PREFIX: u32 = 400;

/// A failure whose message is already in the linker's error buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failed;

pub type Result<T> = core::result::Result<T, Failed>;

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
        const CRASH = 1 << 6;
        const PLAN = 1 << 7;
    }
}
flags_word!(Trace);

record! { pub struct Log[layout::linker::LOG.size]; }

fields! {
    Log in linker::LOG {
        pub topics: Trace,
        /// For the message of a failure that is on its way up.
        pub error: Buffer<P>,
        line: Buffer<P>,
        trace_file: u32,
        /// The name that messages start with.
        pub program_name: Str<P>,
        /// A fault has been found; a start or a dlopen goes on only to name the others.
        pub is_failing: bool,
        /// The name that the last message was about, if all it said was that no file has it.
        absent_name: Option<Str<P>>,
    }
}

impl<P: Platform> Log<P> {
    pub fn prepare(self, line: Buffer<P>, error: Buffer<P>) {
        self.set_line(line);
        self.set_error(error);
        self.set_trace_file(STANDARD_ERROR);
    }

    pub fn name_program(self, name: Str<P>) {
        self.set_program_name(name);
    }

    /// Records `FILE: CAUSE`, unless an earlier failure is waiting: the first one explains the others.
    pub fn fail(self, file: Str<P>, text: Text, first: impl ToWord, second: impl ToWord) -> Failed {
        self.record(file, text, first.to_word(), second.to_word())
    }

    #[cold]
    fn record(self, file: Str<P>, text: Text, first: u32, second: u32) -> Failed {
        let error = self.error();
        if error.length() == 0 {
            self.platform.observe(Event::Fault { file, text, details: [first, second] });
            self.set_absent_name(matches!(text, Text::NotFound | Text::NoSuchFile).then_some(file));
            error.format(Text::Prefix, file, 0, 0);
            if error.length() > LONGEST_PREFIX {
                error.truncate(LONGEST_PREFIX);
                error.format(Text::CutPrefix, 0, 0, 0);
            }
            error.format(text, first, second, 0);
        }
        Failed
    }

    /// As [`Log::fail`], for a failure that ends a search: it matters more than a file that was passed over.
    #[cold]
    pub fn fail_instead(self, file: Str<P>, text: Text, detail: u32) -> Failed {
        self.forget_error();
        self.record(file, text, detail, 0)
    }

    pub fn has_error(self) -> bool {
        self.error().length() != 0
    }

    /// Whether the waiting failure is only that no file has this name.
    pub fn is_absence_of(self, name: Str<P>) -> bool {
        self.has_error() && self.absent_name().to_word() == name.to_word()
    }

    pub fn forget_error(self) {
        self.error().truncate(0);
    }

    pub fn begin_failing(self) {
        self.set_is_failing(true);
    }

    pub fn end_failing(self) {
        self.set_is_failing(false);
    }

    /// Writes the waiting failure to standard error.
    #[cold]
    pub fn report(self, text: Text) {
        self.platform.observe(Event::Reported);
        self.print(STANDARD_ERROR, text, self.program_name(), self.error().finish(), 0);
        self.forget_error();
    }

    /// Reports the waiting failure, and dooms the start.
    #[cold]
    pub fn report_fatal(self) {
        self.report(Text::Report);
        self.begin_failing();
    }

    pub fn print(self, file: u32, text: Text, first: impl ToWord, second: impl ToWord, third: impl ToWord) {
        self.print_words(file, text, first.to_word(), second.to_word(), third.to_word());
    }

    #[cold]
    fn print_words(self, file: u32, text: Text, first: u32, second: u32, third: u32) {
        let line = self.line();
        line.send_to(file);
        line.format(text, first, second, third);
        line.flush();
    }

    pub fn traces(self, topic: Trace) -> bool {
        self.topics().intersects(topic)
    }

    pub fn add_topics(self, topics: Trace) {
        self.set_topics(self.topics() | topics);
    }

    pub fn trace_to(self, file: u32) {
        self.set_trace_file(file);
    }

    pub fn print_trace(self, text: Text, first: u32, second: u32, third: u32) {
        self.line().format(Text::TracePrefix, self.platform.process_id(), 0, 0);
        self.print(self.trace_file(), text, first, second, third);
    }
}
