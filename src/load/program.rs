//! Which file the program is. The kernel does not say outright, and finding out costs system calls, so each
//! answer is sought only when it is first needed.

use super::image::Image;
use crate::diagnostics::Result;
use crate::elf::Flags;
use crate::elf::constants::{AT_BASE, AT_ENTRY, AT_PHDR, AT_PHNUM};
use crate::elf::header::Header;
use crate::handles::{Linker, Object, Str};
use crate::limits;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::{Held, Mode};
use crate::support::{File, fields, part};
use crate::texts::Text;

part! { pub struct ProgramFile(linker: Linker); }

fields! {
    ProgramFile in linker::PROGRAM_FILE {
        /// Its absolute path, with links followed.
        real_path: Option<Str<P>>,
        is_identified: bool,
    }
}

impl<P: Platform> ProgramFile<P> {
    /// Links are followed if /proc is mounted. A search may have a path half built in the scratch buffer, so that is
    /// left alone.
    fn locate(self, held: Held) -> Str<P> {
        if self.real_path().is_none() && !self.linker.is(Mode::COMMAND) {
            self.follow_link(held, Str::constant(self.platform, Text::OwnExecutable));
        }
        self.real_path().unwrap_or(self.linker.program().path())
    }

    /// Takes the path from one of /proc's links.
    fn follow_link(self, held: Held, link: Str<P>) {
        const SIZE: u32 = limits::PATH_LENGTH + 1;
        if let Some(buffer) = self.linker.take(held, SIZE, 8, 0).map(|buffer| buffer.get()) {
            if let Ok(length @ 1..limits::PATH_LENGTH) =
                self.platform.read_link(link.address(), buffer.get(), SIZE)
            {
                self.platform.put_byte(buffer + length, 0);
                self.set_real_path(self.linker.duplicate(held, Str::new(self.platform, buffer), length));
            }
            self.linker.free(held, buffer, SIZE);
        }
    }

    /// Lets a dlopen of the program's own file find the program.
    pub fn identify(self, _: Held) {
        let program = self.linker.program();
        if !self.is_identified() && !program.elf().is(Flags::EXECUTABLE) {
            match File::open(program.path()) {
                Ok(file) => {
                    Image::of(program).set_identity(&file.info);
                    file.close();
                }
                Err(errno) if errno.is_shortage() => return,
                Err(_) => {}
            }
            self.set_is_identified(true);
        }
    }

    /// Makes a file that the loader has opened the program, as if the kernel had started it.
    #[cold]
    pub(super) fn adopt(self, held: Held, program: Object<P>, header: &Header, file: &File<P>) -> Result<()> {
        let (linker, entry) = (self.linker, program.elf().translate(header.entry));
        if header.entry.is_null() || !program.elf().has_code_at(entry) {
            return Err(program.fail(Text::NotProgram));
        }
        linker.name_program(held, program);
        self.set_is_identified(true);
        linker.scratch(held).cleared().format(Text::OpenFile, file.descriptor, 0, 0);
        self.follow_link(held, linker.scratch(held).finish());
        linker.change_auxiliary(held, AT_PHDR, Image::of(program).headers());
        linker.change_auxiliary(held, AT_PHNUM, header.table_count);
        linker.change_auxiliary(held, AT_ENTRY, entry);
        linker.change_auxiliary(held, AT_BASE, linker.loader().elf().base());
        Ok(())
    }
}

impl<P: Platform> Image<P> {
    /// Appends the folder of this object's file to the scratch buffer. False if that is not known.
    pub fn push_origin(self, held: Held) -> bool {
        let linker = self.object.linker();
        let is_program = self.object == linker.program();
        let path = if is_program { ProgramFile::of(linker).locate(held) } else { self.object.path() };
        let length = path.base_name().start() - path.start();
        linker.scratch(held).push_part(path, length.saturating_sub(1).max(1));
        length != 0
    }
}
