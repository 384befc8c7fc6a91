//! Making an object of one file.

use super::image::{Image, Owns};
use super::mapping::Mapper;
use super::program::ProgramFile;
use super::request::{Purpose, Request};
use crate::addr::{Addr, FileOffset};
use crate::diagnostics::{Failed, Result, Trace};
use crate::elf::header::{FIRST_READ, Header};
use crate::handles::{Linker, Object, Str};
use crate::libc::uclibc::names;
use crate::limits;
use crate::platform::{Errno, FileInfo, Platform};
use crate::process::{Change, Held, Mode, Traits};
use crate::support::{File, fits};
use crate::texts::Text;

impl<P: Platform> Request<P> {
    /// Loads the file whose path is in the scratch buffer. `None` means that the search may go on: there is no
    /// such file, or it is not one of ours and the reason is waiting in the error buffer.
    pub(super) fn try_scratch_path(&self, held: Held) -> Result<Option<Object<P>>> {
        let (linker, scratch) = (self.linker, self.linker.scratch(held));
        let path = scratch.finish();
        linker.trace(Trace::LIBS, Text::TraceTrying, path, 0, 0);
        match if scratch.overflowed() { Err(Errno::NAME_TOO_LONG) } else { File::open(path) } {
            Ok(file) => {
                let result = self.load_file(held, &file);
                file.close();
                result
            }
            Err(Errno::NO_ENTRY | Errno::NOT_FOLDER) => Ok(None),
            // Going on could load a file that this one was meant to hide.
            Err(errno) if errno.is_shortage() => {
                Err(linker.log().fail_instead(path, Text::CannotOpen, errno.0))
            }
            Err(errno) => {
                let named = if errno == Errno::NAME_TOO_LONG { self.name.base_name() } else { path };
                linker.log().fail(named, Text::CannotOpen, errno.0, 0);
                Ok(None)
            }
        }
    }

    /// As [`Request::try_scratch_path`], for a file that is open.
    pub fn load_file(&self, held: Held, file: &File<P>) -> Result<Option<Object<P>>> {
        let (linker, is_private) = (self.linker, self.purpose == Purpose::Private);
        if !file.info.is_regular {
            linker.log().fail(linker.scratch(held).finish(), Text::NotRegular, 0, 0);
            return Ok(None);
        }
        // A second mapping of a file would be at the same address as the first, and be unmapped with it.
        let mut copies_text = false;
        for twin in linker.objects().filter(|object| Image::of(*object).is_file(&file.info)) {
            if !is_private && twin.is_shareable() {
                return Ok(Some(twin));
            }
            copies_text = true;
        }
        // A file that is meant to be replaced may well be overwritten.
        copies_text |= is_private && !linker.platform.is_on_read_only_mount(file.descriptor);
        let image = Image::of(self.new_object(held, &file.info)?);
        let filled = self.fill(held, image, file, copies_text);
        // One copy of the loader is all that a process can have. A reload must get a new object all the same, since
        // only those are checked against its table.
        let is_loader = || {
            image.elf().soname_hash() == linker.loader().elf().soname_hash()
                && !is_private
                && image.elf().soname().is_some_and(names::is_loader)
        };
        if filled != Ok(true) || is_loader() {
            image.release(held);
            return Ok(filled?.then(|| linker.loader()));
        }
        linker.append_to_chain(held, image.object);
        if image.object.is_permanent() {
            image.share_slack(held);
        }
        image.trace(Text::TraceLoaded);
        Ok(Some(image.object))
    }

    fn new_object(&self, held: Held, info: &FileInfo) -> Result<Object<P>> {
        let linker = self.linker;
        let size = Object::<P>::SIZE + linker.scratch(held).length();
        let made = absolute_scratch_path(linker, held).and_then(|path| {
            linker.new_object(held, path).or_else(|| {
                linker.free_string(held, path);
                None
            })
        });
        let object = made.ok_or_else(|| linker.log().fail_instead(self.name, Text::NoMemory, size))?;
        Image::of(object).set_identity(info);
        Image::of(object).set_loaded_by(self.requester);
        if self.purpose == Purpose::Private {
            object.acquire(held, Traits::PRIVATE);
        }
        Ok(object)
    }

    /// Returns false if the file is to be passed over.
    fn fill(&self, held: Held, image: Image<P>, file: &File<P>, copies_text: bool) -> Result<bool> {
        let (linker, object) = (self.linker, image.object);
        let (start, read) = (linker.scratch(held).bytes(), file.info.size.min(FIRST_READ));
        if let Err(errno) = file.read(start, read, FileOffset::NULL) {
            return Err(linker.log().fail_instead(object.path(), Text::CannotRead, errno.0));
        }
        let Ok(header) = Header::read(object, start.into(), file.info.size) else { return Ok(false) };
        linker.log().forget_error();
        if self.purpose == Purpose::OnlyIfLoaded {
            return Err(Failed);
        } else if header.is_executable && self.purpose != Purpose::Program {
            return Err(object.fail(Text::IsProgram));
        } else if linker.object_count() >= limits::OBJECTS {
            return Err(object.fail_with(Text::TooManyObjects, limits::OBJECTS, 0));
        }

        // Nothing says which files the kernel mapped, so they are told by their first bytes.
        let copies_text = copies_text
            || linker.loader().elf().begins_with(start, read)
            || linker.objects().next().is_some_and(|program| program.elf().begins_with(start, read));
        let table = header
            .table_within(start.into(), read)
            .map_or_else(|| image.copy_headers(held, file, &header), Ok)?;
        let places = image.read_program_headers(held, table, &header, file.info.size)?;
        image.elf().extend_added_segments(file.info.size);
        if linker.is(Mode::RUNNING) {
            linker.announce(held, Change::Add);
        }
        let is_program = places.interpreter_size != 0;
        Mapper { held, image, file, header: &header, copies_text, is_program, unshared_page: 0 }
            .map_segments()?;
        if image.headers().is_null() && !image.find_mapped_headers(&header) {
            image.copy_headers(held, file, &header)?;
        }
        image.read_dynamic(held, &places)?;
        if linker.is(Mode::FAST_CONSTANTS) {
            image.move_constants(held, Some(file), &header)?;
        }
        if self.purpose == Purpose::Program {
            ProgramFile::of(linker).adopt(held, object, &header, file)?;
        }
        Ok(true)
    }
}

impl<P: Platform> Image<P> {
    /// Reads the program headers into the heap, and returns where they are.
    #[cold]
    fn copy_headers(self, held: Held, file: &File<P>, header: &Header) -> Result<Addr> {
        let (offset, size) = (header.table.get(), header.table_size());
        if size == 0 {
            return Err(self.object.damaged(Text::ProgramHeaders));
        } else if !fits(offset, size, file.info.size) {
            return Err(self.object.fail_with(Text::CutShort, file.info.size, offset.saturating_add(size)));
        }
        let copy = self.object.allocate(held, size)?.get();
        self.set_headers(copy.into());
        self.set_header_count(header.table_count);
        self.own(Owns::HEADERS);
        file.read(copy, size, header.table).map_err(|errno| self.object.unreadable(errno))?;
        Ok(copy.into())
    }

    fn find_mapped_headers(self, header: &Header) -> bool {
        for segment in self.elf().segments() {
            let offset = header.table - segment.stored_at();
            if fits(offset, header.table_size(), segment.stored())
                && (segment.run_at() + offset).is_aligned(4)
            {
                self.set_headers(segment.run_at() + offset);
                return true;
            }
        }
        false
    }
}

/// Moves the path in the scratch buffer to the heap, made absolute so that it outlasts a `chdir`.
pub fn absolute_scratch_path<P: Platform>(linker: Linker<P>, held: Held) -> Option<Str<P>> {
    let scratch = linker.scratch(held);
    let given = linker.duplicate(held, scratch.finish(), scratch.length())?;
    // `<` starts the names made up for descriptors and buffers.
    if given.begins(b'/') || given.begins(b'<') {
        return Some(given);
    }
    let Ok(length @ 2..) = linker.platform.current_folder(scratch.bytes().get(), limits::PATH_LENGTH) else {
        return Some(given);
    };
    // Outside the process's root, the kernel answers "(unreachable)".
    if !Str::new(linker.platform, scratch.bytes()).begins(b'/') {
        return Some(given);
    }
    scratch.cleared().truncate(if length == 2 { 0 } else { length - 1 });
    scratch.push(b'/');
    scratch.push_str(given.after(Text::Here).unwrap_or(given));
    if scratch.overflowed() {
        return Some(given);
    }
    linker.free_string(held, given);
    linker.duplicate(held, scratch.finish(), scratch.length())
}
