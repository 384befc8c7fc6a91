//! The `LD_*` variables, and secure mode.

use core::ops::ControlFlow;

use super::painted_stack::PaintedStacks;
use super::state::Start;
use crate::diagnostics::{STANDARD_OUTPUT, Trace};
use crate::handles::Str;
use crate::load::LibraryPath;
use crate::platform::{Errno, Platform};
use crate::process::Mode;
use crate::texts::Text;

/// The indices of the words in [`Text::Variables`].
const LIBRARY_PATH: u32 = 0;
const PRELOAD: u32 = 1;
const BIND_NOW: u32 = 2;
const TRACE_LOADED_OBJECTS: u32 = 3;
const DEBUG: u32 = 4;
const DEBUG_OUTPUT: u32 = 5;
const FAST_CONSTANTS: u32 = 6;

const UNSAFE_VARIABLE_COUNT: u32 = 11;

impl<P: Platform> Start<P> {
    /// Breaks with an exit status if there is nothing more to do.
    pub(super) fn read_environment(self) -> ControlFlow<u32> {
        let mut entry = self.linker.environment();
        while let Some(variable) = self.linker.string_at(entry) {
            let ours = if variable.first_inline() == b'L'.into() {
                variable.after(Text::VariablePrefix)
            } else {
                None
            };
            if !self.linker.is_secure() {
                ours.into_iter().for_each(|setting| self.read_variable(setting));
            } else if ours.is_some() || variable.item_index(Text::UnsafeVariables) < UNSAFE_VARIABLE_COUNT {
                self.linker.remove_from_stack(self.starting, entry);
                continue;
            }
            entry += 4;
        }
        if self.log().traces(Trace::HELP) {
            self.log().print(STANDARD_OUTPUT, Text::TraceHelp, 0, 0, 0);
            return ControlFlow::Break(0);
        }
        if let Some(path) = self.trace_path().filter(|_| !self.log().topics().is_empty()) {
            self.open_trace_file(path);
        }
        PaintedStacks::of(self.linker).paint_first();
        ControlFlow::Continue(())
    }

    /// `setting` is what follows `LD_`.
    fn read_variable(self, setting: Str<P>) {
        let separator = setting.skip(setting.item_length());
        if !separator.begins(b'=') {
            return;
        }
        let value = Some(separator.skip(1)).filter(|value| !value.is_empty());
        match (setting.item_index(Text::Variables), value) {
            // The program may reuse its environment's memory, as setproctitle does.
            (LIBRARY_PATH, _) => {
                let copy =
                    value.map(|list| self.linker.duplicate(self.held(), list, list.len()).unwrap_or(list));
                LibraryPath::of(self.linker).choose(self.starting, copy);
            }
            (PRELOAD, _) => self.set_preload(value),
            (BIND_NOW, Some(_)) => self.linker.enter(self.starting, Mode::BIND_NOW),
            (TRACE_LOADED_OBJECTS, _) => self.linker.enter(self.starting, Mode::LIST),
            (DEBUG, Some(topics)) => self.read_topics(topics),
            (DEBUG_OUTPUT, _) => self.set_trace_path(value),
            (FAST_CONSTANTS, Some(value)) if value.begins(b'1') => {
                self.linker.enter(self.starting, Mode::FAST_CONSTANTS)
            }
            (FAST_CONSTANTS, Some(_)) => self.linker.leave(self.starting, Mode::FAST_CONSTANTS),
            _ => {}
        }
    }

    #[cold]
    fn read_topics(self, mut topics: Str<P>) {
        while !topics.is_empty() {
            let length = topics.item_length();
            let topic = Trace::from_bits_truncate(1 << topics.item_index(Text::TraceWords));
            if topic.contains(Trace::ALL) {
                self.log().add_topics(Trace::all().difference(Trace::HELP | Trace::CRASH));
            } else if topic.is_empty() && length != 0 {
                self.scratch().cleared().push_part(topics, length);
                self.log().fail(self.scratch().finish(), Text::UnknownTopic, 0, 0);
                self.log().report(Text::Warning);
            }
            self.log().add_topics(topic);
            topics = topics.skip(length.max(1));
        }
    }

    #[cold]
    fn open_trace_file(self, prefix: Str<P>) {
        self.scratch().cleared().push_str(prefix);
        self.scratch().format(Text::TraceFileSuffix, self.platform.process_id(), 0, 0);
        let path = self.scratch().finish();
        let opened = match self.scratch().overflowed() {
            true => Err(Errno::NAME_TOO_LONG),
            false => self.platform.open_log(path.address()),
        };
        match opened {
            Ok(file @ 1..) => self.log().trace_to(file),
            // With standard input closed the file would be mistaken for it.
            Ok(file) => self.platform.close(file),
            Err(errno) => {
                self.log().fail(path, Text::CannotOpen, errno.0, 0);
                self.log().report(Text::Warning);
            }
        }
    }
}
