//! The loader run as a command: `ld.so [OPTIONS] PROGRAM [ARGUMENTS]`.

use core::ops::ControlFlow;

use crate::elf::Header;
use crate::elf::constants::*;
use crate::linker::Mode;
use crate::load::{Purpose, Request};
use crate::report::{STANDARD_ERROR, STANDARD_OUTPUT};
use crate::support::File;
use crate::{Failed, Linker, Object, Platform, Result, Str, Text};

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

impl<P: Platform> Linker<P> {
    /// Loads the program, and leaves the stack as if the kernel had started it. Breaks with an exit status if
    /// there is nothing more to do.
    #[cold]
    #[inline(never)]
    pub(super) fn read_command_line(self) -> Result<ControlFlow<u32>> {
        let command = self.program_name().address();
        let say = |file: u32, text: Text, detail: u32, status: u32| {
            self.print(file, text, command, detail, 0);
            Ok(ControlFlow::Break(status))
        };
        self.shift_arguments();
        while let Some(option) = self.argument(0).filter(|argument| argument.begins(b'-')) {
            let rest = option.skip(option.item_length());
            let takes_value = |index: u32| index <= PRELOAD && (rest.is_empty() || rest.begins(b'='));
            match option.item_index(Text::Options) {
                index if takes_value(index) => {
                    let value = if rest.is_empty() { self.shift_arguments() } else { Some(rest.skip(1)) };
                    match value {
                        None => return say(STANDARD_ERROR, Text::NeedsValue, option.address(), USAGE_STATUS),
                        Some(_) if self.exports().secure() => {}
                        Some(_) if index == LIBRARY_PATH => self.set_library_path(value),
                        Some(_) => self.set_command_preload(value),
                    }
                }
                LIST if rest.is_empty() => self.enter(Mode::LIST | Mode::VERIFY),
                VERIFY if rest.is_empty() => self.enter(Mode::VERIFY | Mode::BIND_NOW),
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
        match self.argument(0) {
            Some(name) => self.load_program(name).map(ControlFlow::Continue),
            None => say(STANDARD_ERROR, Text::NeedsProgram, 0, USAGE_STATUS),
        }
    }

    /// Drops the first argument, and returns the next.
    #[inline(never)]
    fn shift_arguments(self) -> Option<Str<P>> {
        self.argument(0)?;
        self.remove_from_stack(self.stack() + 4);
        self.argument(0)
    }

    fn load_program(self, name: Str<P>) -> Result<()> {
        self.enter(Mode::COMMAND | Mode::PROGRAM_IDENTIFIED);
        let request = Request { linker: self, name, requester: None, purpose: Purpose::Program };
        if request.find()?.ok_or(Failed)? == self.loader() {
            return Err(self.fail(name, Text::NotProgram, 0, 0));
        }
        self.set_auxiliary(AT_EXECFN, name.address());
        Ok(())
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn become_program(self, program: Object<P>, header: &Header, file: &File<P>) -> Result<()> {
        let entry = program.translate(header.entry);
        if header.entry == 0 || !program.has_code_at(entry) {
            return Err(program.fail(Text::NotProgram));
        }
        self.set_program(program);
        self.scratch().cleared().format(Text::OpenFile, file.descriptor, 0, 0);
        self.follow_program_link(self.scratch().finish());
        self.set_auxiliary(AT_PHDR, program.headers());
        self.set_auxiliary(AT_PHNUM, program.header_count());
        self.set_auxiliary(AT_ENTRY, entry);
        self.set_auxiliary(AT_BASE, self.loader().base());
        Ok(())
    }
}
