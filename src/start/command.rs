//! The loader run as a command: `ld.so [OPTIONS] PROGRAM [ARGUMENTS]`.

use core::ops::ControlFlow;

use super::state::Start;
use crate::diagnostics::{Failed, Result, STANDARD_ERROR, STANDARD_OUTPUT};
use crate::elf::constants::AT_EXECFN;
use crate::handles::Str;
use crate::load::{LibraryPath, Purpose, Request};
use crate::platform::Platform;
use crate::process::Mode;
use crate::texts::Text;

/// The indices of the words in [`Text::Options`].
const LIBRARY_PATH: u32 = 0;
const PRELOAD: u32 = 1;
const LIST: u32 = 2;
const VERIFY: u32 = 3;
const VERSION: u32 = 4;
const HELP: u32 = 5;
const END_OF_OPTIONS: u32 = 6;
const SELF_TEST: u32 = 7;

const USAGE_STATUS: u32 = 1;

impl<P: Platform> Start<P> {
    /// Loads the program, and leaves the stack as if the kernel had started it. Breaks with an exit status if
    /// there is nothing more to do.
    #[cold]
    pub(super) fn read_command_line(self) -> Result<ControlFlow<u32>> {
        let command = self.log().program_name();
        let say = |file: u32, text: Text, detail: u32, status: u32| {
            self.log().print(file, text, command, detail, 0);
            Ok(ControlFlow::Break(status))
        };
        self.shift_arguments();
        while let Some(option) = self.linker.argument(0).filter(|argument| argument.begins(b'-')) {
            let rest = option.skip(option.item_length());
            let takes_value = |index: u32| index <= PRELOAD && (rest.is_empty() || rest.begins(b'='));
            match option.item_index(Text::Options) {
                index if takes_value(index) => {
                    let value = if rest.is_empty() { self.shift_arguments() } else { Some(rest.skip(1)) };
                    match value {
                        None => return say(STANDARD_ERROR, Text::NeedsValue, option.address(), USAGE_STATUS),
                        Some(_) if self.linker.is_secure() => {}
                        Some(_) if index == LIBRARY_PATH => {
                            LibraryPath::of(self.linker).choose(self.starting, value)
                        }
                        Some(_) => self.set_command_preload(value),
                    }
                }
                LIST if rest.is_empty() => self.linker.enter(self.starting, Mode::LIST | Mode::VERIFY),
                VERIFY if rest.is_empty() => self.linker.enter(self.starting, Mode::VERIFY | Mode::BIND_NOW),
                VERSION if rest.is_empty() => return say(STANDARD_OUTPUT, Text::Version, 0, 0),
                HELP if rest.is_empty() => return say(STANDARD_OUTPUT, Text::Help, 0, 0),
                SELF_TEST if rest.is_empty() => {
                    return self.test_board().map(|is_fit| ControlFlow::Break(u32::from(!is_fit)));
                }
                END_OF_OPTIONS if rest.is_empty() => {
                    self.shift_arguments();
                    break;
                }
                _ => return say(STANDARD_ERROR, Text::UnknownOption, option.address(), USAGE_STATUS),
            }
            self.shift_arguments();
        }
        match self.linker.argument(0) {
            Some(name) => self.load_program(name).map(ControlFlow::Continue),
            None => say(STANDARD_ERROR, Text::NeedsProgram, 0, USAGE_STATUS),
        }
    }

    /// Drops the first argument, and returns the next.
    fn shift_arguments(self) -> Option<Str<P>> {
        self.linker.argument(0)?;
        self.linker.remove_from_stack(self.starting, self.linker.arguments());
        self.linker.argument(0)
    }

    fn load_program(self, name: Str<P>) -> Result<()> {
        self.linker.enter(self.starting, Mode::COMMAND);
        let request = Request { linker: self.linker, name, requester: None, purpose: Purpose::Program };
        if request.find(self.held())?.ok_or(Failed)? == self.linker.loader() {
            return Err(self.log().fail(name, Text::NotProgram, 0, 0));
        }
        self.linker.change_auxiliary(self.held(), AT_EXECFN, name);
        Ok(())
    }
}
