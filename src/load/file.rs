//! Making an object of one file.

use super::mapping::Mapper;
use crate::debugger::Change;
use crate::elf::{Header, Places, gnu_hash};
use crate::linker::Mode;
use crate::platform::{Errno, FileInfo, PAGE};
use crate::report::Trace;
use crate::support::{File, fits};
use crate::{Failed, Linker, Object, Platform, Result, State, Str, Text, limits};

/// The file header and 14 program headers, which is more than linkers write.
pub(super) const FIRST_READ: u32 = 500;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Library,
    /// The program named on the loader's command line.
    Program,
    /// RTLD_NOLOAD.
    OnlyIfLoaded,
    /// A version of a hot-reloaded library, which is always a new object.
    Private,
}

/// Someone's wish for a file.
#[derive(Clone, Copy)]
pub struct Request<P> {
    pub linker: Linker<P>,
    pub name: Str<P>,
    /// Whose search paths count.
    pub requester: Option<Object<P>>,
    pub purpose: Purpose,
}

impl<P: Platform> Request<P> {
    /// Loads the file whose path is in the scratch buffer. `None` means that the search may go on: there is no
    /// such file, or it is not one of ours and the reason is waiting in the error buffer.
    #[inline(never)]
    pub fn try_scratch_path(&self) -> Result<Option<Object<P>>> {
        let linker = self.linker;
        let path = linker.scratch().finish();
        if linker.traces(Trace::LIBS) {
            linker.print_trace(Text::TraceTrying, path.address(), 0, 0);
        }
        let opened = match linker.scratch().overflowed() {
            true => Err(Errno::NAME_TOO_LONG),
            false => File::open(linker.platform, path.address()),
        };
        match opened {
            Ok(file) => {
                let result = self.load_file(&file);
                file.close();
                result
            }
            Err(Errno::NO_ENTRY | Errno::NOT_FOLDER) => Ok(None),
            // Going on could load a file that this one was meant to hide.
            Err(errno) if errno.is_shortage() => {
                linker.forget_error();
                Err(linker.fail(path, Text::CannotOpen, errno.0, 0))
            }
            Err(errno) => {
                let named = if errno == Errno::NAME_TOO_LONG { self.name.base_name() } else { path };
                linker.fail(named, Text::CannotOpen, errno.0, 0);
                Ok(None)
            }
        }
    }

    /// As [`Request::try_scratch_path`], for a file that is open.
    #[inline(never)]
    pub fn load_file(&self, file: &File<P>) -> Result<Option<Object<P>>> {
        let linker = self.linker;
        if !file.info.is_regular {
            linker.fail(linker.scratch().finish(), Text::NotRegular, 0, 0);
            return Ok(None);
        }
        // A second mapping of a file would be at the same address as the first, and be unmapped with it.
        let mut copies_text = false;
        for twin in linker.objects().filter(|object| object.is_file(&file.info)) {
            if self.purpose != Purpose::Private && twin.is_shareable() {
                return Ok(Some(twin));
            }
            copies_text = true;
        }
        // A file that is meant to be replaced may well be overwritten.
        copies_text |=
            self.purpose == Purpose::Private && !linker.platform.is_on_read_only_mount(file.descriptor);
        let object = self.new_object(&file.info)?;
        match self.fill(object, file, copies_text) {
            // Some other name for our own file: one copy of the loader is all that a process can have.
            Ok(true) if object.soname_hash() == linker.loader().soname_hash() && self.is_loader(object) => {
                object.release();
                Ok(Some(linker.loader()))
            }
            Ok(true) => {
                linker.append_to_chain(object);
                if object.is(State::PERMANENT) {
                    object.share_slack();
                }
                object.trace_library(Text::TraceLoaded);
                Ok(Some(object))
            }
            result => {
                object.release();
                result.map(|_| None)
            }
        }
    }

    /// A reload must get a new object, since only those are checked against its table.
    fn is_loader(&self, object: Object<P>) -> bool {
        self.purpose != Purpose::Private
            && object.soname().is_some_and(|soname| soname.after(Text::LoaderName).is_some())
    }

    #[inline(never)]
    fn new_object(&self, info: &FileInfo) -> Result<Object<P>> {
        let linker = self.linker;
        let size = Object::<P>::SIZE + linker.scratch().length();
        let made = linker.absolute_scratch_path().and_then(|path| {
            linker.new_object(path).or_else(|| {
                linker.free_string(path);
                None
            })
        });
        let Some(object) = made else {
            linker.forget_error();
            return Err(linker.fail(self.name, Text::NoMemory, size, 0));
        };
        object.set_identity(info);
        object.set_loaded_by(self.requester);
        if self.purpose == Purpose::Private {
            object.mark(State::PRIVATE);
        }
        Ok(object)
    }

    /// Returns false if the file is to be passed over.
    #[inline(never)]
    fn fill(&self, object: Object<P>, file: &File<P>, copies_text: bool) -> Result<bool> {
        let linker = self.linker;
        let (start, read) = (linker.scratch().bytes(), file.info.size.min(FIRST_READ));
        if let Err(errno) = file.read(start, read, 0) {
            linker.forget_error();
            return Err(object.unreadable(errno));
        }
        let Ok(header) = Header::read(object, start, file.info.size) else { return Ok(false) };
        linker.forget_error();
        if self.purpose == Purpose::OnlyIfLoaded {
            return Err(Failed);
        } else if header.is_executable && self.purpose != Purpose::Program {
            return Err(object.fail(Text::IsProgram));
        } else if linker.object_count() >= limits::OBJECTS {
            return Err(object.fail_with(Text::TooManyObjects, limits::OBJECTS, 0));
        }

        // Nothing says which files the kernel mapped, so they are told by their first bytes.
        let copies_text = copies_text
            || linker.loader().begins_with(start, read)
            || linker.objects().next().is_some_and(|program| program.begins_with(start, read));
        let table = match header.table_offset & 3 == 0 && fits(header.table_offset, header.table_size(), read)
        {
            true => start + header.table_offset,
            false => copy_headers(object, file, &header)?,
        };
        let places = object.read_program_headers(table, &header, file.info.size)?;
        object.extend_added_segments(file.info.size);
        if linker.is(Mode::RUNNING) {
            linker.announce(Change::Add);
        }
        let is_program = places.interpreter_size != 0;
        Mapper { object, file, header: &header, copies_text, is_program, unshared_page: 0 }.map_segments()?;
        if object.headers() == 0 && !object.find_mapped_headers(&header) {
            copy_headers(object, file, &header)?;
        }
        object.read_dynamic(&places)?;
        if linker.is(Mode::FAST_CONSTANTS) {
            object.move_constants(Some(file), &header)?;
        }
        if self.purpose == Purpose::Program {
            linker.become_program(object, &header, file)?;
        }
        Ok(true)
    }
}

/// Reads the program headers into the heap, and returns where they are.
#[cold]
#[inline(never)]
fn copy_headers<P: Platform>(object: Object<P>, file: &File<P>, header: &Header) -> Result<u32> {
    let (offset, size) = (header.table_offset, header.table_size());
    if size == 0 {
        return Err(object.damaged(Text::ProgramHeaders));
    } else if !fits(offset, size, file.info.size) {
        return Err(object.fail_with(Text::CutShort, file.info.size, offset.saturating_add(size)));
    }
    object.set_headers(object.allocate(size)?.get());
    object.set_header_count(header.table_count);
    object.mark(State::OWNS_HEADERS);
    file.read(object.headers(), size, offset).map_err(|errno| object.unreadable(errno))?;
    Ok(object.headers())
}

impl<P: Platform> Object<P> {
    #[inline(never)]
    pub(super) fn begins_with(self, bytes: u32, size: u32) -> bool {
        let first = self.segment_at(self.first_segment());
        let (size, at) = (size.min(first.size()), |address| Str::at(self.platform, address));
        size != 0 && at(first.start()).difference(at(bytes), size) == 0
    }

    fn find_mapped_headers(self, header: &Header) -> bool {
        for segment in self.segments() {
            let offset = header.table_offset.wrapping_sub(segment.offset());
            if fits(offset, header.table_size(), segment.stored()) && (segment.start() + offset) & 3 == 0 {
                self.set_headers(segment.start() + offset);
                return true;
            }
        }
        false
    }

    /// An object that is never unloaded can let the heap have the rest of its large segments' pages.
    fn share_slack(self) {
        for segment in self.segments() {
            if segment.is_on_heap() && segment.start() % PAGE + segment.size() > PAGE {
                self.linker().heap().adopt_slack(segment.in_ram(), segment.size());
            }
        }
    }

    #[inline(always)]
    pub(crate) fn set_identity(self, info: &FileInfo) {
        self.set_device(info.device);
        self.set_inode_low(info.inode[0]);
        self.set_inode_high(info.inode[1]);
    }

    #[inline(always)]
    fn is_file(self, info: &FileInfo) -> bool {
        self.inode_low() == info.inode[0]
            && self.inode_high() == info.inode[1]
            && self.device() == info.device
    }

    /// Whether a request for a library may be answered with this object.
    #[inline(always)]
    fn is_shareable(self) -> bool {
        !self.is(State::PRIVATE | State::CLOSED)
    }

    /// The loader's path, as a program states it.
    pub(crate) fn interpreter(self, places: &Places) -> Result<Str<P>> {
        let strings =
            self.lasting_strings(places.interpreter, places.interpreter_size, Text::ProgramHeaders)?;
        Ok(Str::at(self.platform, strings.get()))
    }
}

impl<P: Platform> Linker<P> {
    #[inline(never)]
    pub(crate) fn new_object(self, path: Str<P>) -> Option<Object<P>> {
        let object = Object::at(self.platform, self.heap().take(Object::<P>::SIZE, 8, 0)?.get());
        self.platform.clear(object.address(), Object::<P>::SIZE);
        self.set_serial(self.serial().wrapping_add(1));
        object.set_serial(self.serial());
        object.set_linker(self);
        object.set_path(path);
        if !self.is(Mode::RUNNING) {
            object.set_state(State::PERMANENT | State::READY);
        }
        Some(object)
    }

    /// Moves the path in the scratch buffer to the heap, made absolute so that it outlasts a `chdir`.
    #[inline(never)]
    pub(crate) fn absolute_scratch_path(self) -> Option<Str<P>> {
        let scratch = self.scratch();
        let given = self.duplicate(scratch.finish(), scratch.length())?;
        // `<` starts the names made up for descriptors and buffers.
        if given.begins(b'/') || given.begins(b'<') {
            return Some(given);
        }
        let Ok(length @ 2..) = self.platform.current_folder(scratch.bytes(), limits::PATH_LENGTH) else {
            return Some(given);
        };
        // Outside the process's root, the kernel answers "(unreachable)".
        if !Str::at(self.platform, scratch.bytes()).begins(b'/') {
            return Some(given);
        }
        scratch.cleared().set_length(if length == 2 { 0 } else { length - 1 });
        scratch.push(b'/');
        scratch.push_str(given.after(Text::Here).unwrap_or(given));
        if scratch.overflowed() {
            return Some(given);
        }
        self.free_string(given);
        self.duplicate(scratch.finish(), scratch.length())
    }

    /// The loaded object that answers to a name without a slash.
    #[inline(never)]
    pub(crate) fn find_by_name(self, name: Str<P>) -> Option<Object<P>> {
        let hash = gnu_hash(name).0;
        for object in self.objects() {
            let by_soname =
                object.soname_hash() == hash && object.soname().is_some_and(|own| own.equals(name));
            let by_file = || object.file_name_hash() == hash && object.path().base_name().equals(name);
            if (by_soname || by_file()) && object.is_shareable() {
                return Some(object);
            }
        }
        name.after(Text::LoaderName).map(|_| self.loader())
    }

    /// The loaded object that was opened as `path`, for when that file is gone.
    pub(super) fn find_by_path(self, path: Str<P>) -> Option<Object<P>> {
        self.objects().find(|object| object.path().equals(path) && object.is_shareable())
    }
}
