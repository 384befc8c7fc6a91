//! Which file the program is. The kernel does not say outright, and finding out costs system calls, so each
//! answer is sought only when it is first needed.

use crate::elf::constants::AT_EXECFN;
use crate::linker::Mode;
use crate::support::{File, Word};
use crate::{Linker, Platform, State, Str, Text, limits};

impl<P: Platform> Linker<P> {
    /// The path that the kernel opened.
    #[inline(never)]
    pub(super) fn program_path(self) -> Str<P> {
        let Some(executed) = Option::<Str<P>>::from_word(self.platform, self.auxiliary(AT_EXECFN)) else {
            return self.program_name();
        };
        // For a script that is the script, which the kernel passes after its interpreter and one option.
        let is_script =
            (1..=2).any(|index| self.argument(index).is_some_and(|argument| argument.equals(executed)));
        let is_other_file = self.program_name().has_slash() && !self.program_name().equals(executed);
        if is_script && is_other_file { self.program_name() } else { executed }
    }

    /// The program's absolute path, with links followed if /proc is mounted. A search may have a path half built
    /// in the scratch buffer, so that is left alone.
    #[inline(never)]
    pub(crate) fn locate_program(self) -> Str<P> {
        if self.program_file().is_none() && !self.is(Mode::COMMAND) {
            self.follow_program_link(Str::constant(self.platform, Text::OwnExecutable));
        }
        self.program_file().unwrap_or(self.program().path())
    }

    /// Takes the program's path from one of /proc's links.
    #[inline(never)]
    pub(super) fn follow_program_link(self, link: Str<P>) {
        const SIZE: u32 = limits::PATH_LENGTH + 1;
        if let Some(buffer) = self.heap().take(SIZE, 8, 0).map(|buffer| buffer.get()) {
            if let Ok(length @ 1..limits::PATH_LENGTH) = self.platform.read_link(link.address(), buffer, SIZE)
            {
                self.platform.store_byte(buffer + length, 0);
                self.set_program_file(self.duplicate(Str::at(self.platform, buffer), length));
            }
            self.heap().free(buffer, SIZE);
        }
    }

    /// Lets a dlopen of the program's own file find the program.
    #[inline(never)]
    pub(crate) fn identify_program(self) {
        if !self.is(Mode::PROGRAM_IDENTIFIED) && !self.program().is(State::EXECUTABLE) {
            match File::open(self.platform, self.program().path().address()) {
                Ok(file) => {
                    self.program().set_identity(&file.info);
                    file.close();
                }
                Err(errno) if errno.is_shortage() => return,
                Err(_) => {}
            }
            self.enter(Mode::PROGRAM_IDENTIFIED);
        }
    }
}
