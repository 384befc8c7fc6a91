//! Where a library is looked for.

use super::cache::Cache;
use super::image::Image;
use super::request::{Purpose, Request, find_by_name, find_by_path};
use crate::diagnostics::{Failed, Result, Trace};
use crate::elf::constants::AT_PLATFORM;
use crate::elf::{Flags, gnu_hash};
use crate::handles::{Linker, Object, Str};
use crate::libc::uclibc::names;
use crate::platform::Platform;
use crate::process::{Held, Starting};
use crate::support::{Buffer, fields, part};
use crate::texts::Text;

part! {
    /// `LD_LIBRARY_PATH`, or `--library-path`.
    pub struct LibraryPath(linker: Linker);
}

fields! { LibraryPath in linker::SEARCH { list: Option<Str<P>>, } }

impl<P: Platform> LibraryPath<P> {
    pub fn choose(self, _: Starting, list: Option<Str<P>>) {
        self.set_list(list);
    }

    pub fn is_set(self) -> bool {
        self.list().is_some()
    }
}

/// The indices of the words in [`Text::Tokens`].
const ORIGIN: u32 = 0;
const LIB: u32 = 1;
const PLATFORM: u32 = 2;

/// One pass over the places, either trying each or naming each in the error.
struct Search<'a, P> {
    request: &'a Request<P>,
    held: Held<'a>,
    file_name: Str<P>,
    /// What goes before the next place in the error; `None` while trying.
    separator: Option<Text>,
}

type Found<P> = Result<Option<Object<P>>>;

/// Returns at once unless the search is to go on.
macro_rules! stop_if_settled {
    ($attempt:expr) => {
        match $attempt {
            Ok(None) => {}
            settled => return settled,
        }
    };
}

impl<P: Platform> Request<P> {
    /// The object for the name, loaded if need be. `None` means that no file would do, with the reason in the
    /// error buffer.
    pub fn find(&self, held: Held) -> Found<P> {
        stop_if_settled!(self.find_by_own_name(held));
        let (linker, file_name) = (self.linker, self.name.base_name());
        // Only the absence of a file leads to libc, not a fault in one.
        if self.purpose == Purpose::Private
            || !names::is_absorbed(file_name)
            || !linker.log().is_absence_of(self.name)
        {
            return Ok(None);
        }
        linker.log().forget_error();
        Request { name: names::libc(linker.platform), ..*self }.find_by_own_name(held)
    }

    fn find_by_own_name(&self, held: Held) -> Found<P> {
        let (linker, file_name) = (self.linker, self.name.base_name());
        let has_slash = file_name.address() != self.name.address();
        let is_exact =
            matches!(self.purpose, Purpose::Program) || (has_slash && self.purpose == Purpose::Private);
        if self.purpose != Purpose::Private
            && !is_exact
            && let Some(object) = match has_slash {
                true => names::is_loader(file_name).then(|| linker.loader()),
                false => find_by_name(linker, held, file_name),
            }
        {
            return Ok(Some(object));
        }
        let requester = self.requester.map_or(linker.log().program_name(), Object::path);
        linker.trace(Trace::LIBS, Text::TraceSearching, self.name, requester, 0);

        let mut search = Search { request: self, held, file_name, separator: None };
        let mut found = if has_slash || is_exact { search.try_as_given()? } else { None };
        // A path to a file that will not do is not a wish for another file of that name.
        if found.is_none() && !is_exact && !linker.log().has_error() {
            found = search.visit_places()?;
            if let Some(object) =
                found.filter(|object| !has_slash && object.path().base_name().equals(file_name))
            {
                Image::of(object).set_file_name_hash(gnu_hash(file_name).0);
            }
        }
        if found.is_some() {
            linker.log().forget_error();
        } else if !linker.log().has_error() {
            search.explain(is_exact);
        }
        Ok(found)
    }
}

impl<P: Platform> Search<'_, P> {
    fn scratch(&self) -> Buffer<P> {
        self.request.linker.scratch(self.held)
    }

    fn try_as_given(&self) -> Found<P> {
        let Request { linker, name, requester, purpose } = *self.request;
        self.scratch().cleared();
        if !self.expand(name, name.len(), requester) {
            return Ok(None);
        }
        stop_if_settled!(self.request.try_scratch_path(self.held));
        Ok(if purpose == Purpose::Private || linker.log().has_error() {
            None
        } else {
            find_by_path(linker, self.held, name)
        })
    }

    #[cold]
    fn explain(&mut self, is_exact: bool) {
        let Request { linker, name, requester, .. } = *self.request;
        match requester {
            Some(requester) if !is_exact => {
                linker.log().fail(name, Text::NotFound, requester.path(), 0);
                self.separator = Some(Text::Nothing);
                // Nothing is opened in this pass, so nothing can fail.
                let _: Found<P> = self.visit_places();
                linker.log().error().push(b')');
            }
            _ => {
                let _: Failed = linker.log().fail(name, Text::NoSuchFile, 0, 0);
            }
        }
    }

    /// Stock's order, with DT_RPATH inherited as in glibc.
    fn visit_places(&mut self) -> Found<P> {
        let Request { linker, requester, .. } = *self.request;
        let with_run_path = requester.filter(|requester| requester.elf().is(Flags::RUN_PATH));
        let mut ancestor = if with_run_path.is_some() { None } else { requester };
        while let Some(object) = ancestor {
            if !object.elf().is(Flags::RUN_PATH) {
                stop_if_settled!(self.visit_list(object.elf().search_path(), object));
            }
            let program = linker.program();
            ancestor =
                if object == program { None } else { Some(Image::of(object).loaded_by().unwrap_or(program)) };
        }
        stop_if_settled!(self.visit_list(LibraryPath::of(linker).list(), linker.program()));
        if let Some(object) = with_run_path {
            stop_if_settled!(self.visit_list(object.elf().search_path(), object));
        }
        stop_if_settled!(self.visit_cache());

        let loader = linker.loader().path();
        if loader.after(Text::LibFolder).is_none_or(Str::has_slash) {
            self.scratch().cleared().push_part(loader, loader.base_name().address() - loader.address());
            stop_if_settled!(self.visit_scratch_folder());
        }
        self.visit_list(Some(Str::constant(linker.platform, Text::DefaultFolders)), linker.program())
    }

    fn visit_cache(&mut self) -> Found<P> {
        let linker = self.request.linker;
        let mut index = 0;
        if self.separator.is_some() && Cache::of(linker).is_mapped() {
            self.name_place(Str::constant(linker.platform, Text::CachePath));
        }
        while self.separator.is_none()
            && let Some(path) = Cache::of(linker).next_path(self.held, self.file_name, &mut index)?
        {
            self.scratch().cleared().push_str(path);
            stop_if_settled!(self.request.try_scratch_path(self.held));
        }
        Ok(None)
    }

    /// Visits each folder of a list, in which `$ORIGIN` is the folder of `origin`. Colons separate them, and in
    /// LD_LIBRARY_PATH semicolons too.
    fn visit_list(&mut self, list: Option<Str<P>>, origin: Object<P>) -> Found<P> {
        let Some(mut item) = list.filter(|list| !list.is_empty()) else { return Ok(None) };
        let is_variable =
            LibraryPath::of(self.request.linker).list().is_some_and(|path| path.address() == item.address());
        loop {
            let mut length = 0;
            while let byte @ 1.. = item.skip(length).first_inline()
                && byte != b':'.into()
                && (byte != b';'.into() || !is_variable)
            {
                length += 1;
            }
            self.scratch().cleared();
            if self.expand(item, length, Some(origin)) {
                stop_if_settled!(self.visit_scratch_folder());
            }
            if item.skip(length).is_empty() {
                return Ok(None);
            }
            item = item.skip(length + 1);
        }
    }

    /// Puts `length` bytes of `text` in the scratch buffer. False if they need a value that cannot be had.
    fn expand(&self, mut text: Str<P>, length: u32, origin: Option<Object<P>>) -> bool {
        let end = text.address() + length;
        loop {
            // Looking past the item would make a long list take quadratic time.
            let mut plain = 0;
            while text.address() + plain != end && text.skip(plain).first_inline() != b'$'.into() {
                plain += 1;
            }
            self.scratch().push_part(text, plain);
            text = text.skip(plain);
            if text.address() == end {
                return true;
            }
            match self.expand_token(text, origin) {
                Some(rest) => text = rest,
                None => return false,
            }
        }
    }

    /// Appends the value of the `$NAME` or `${NAME}` at `text`, or else just the dollar sign. Returns what follows, or
    /// `None` if there is no value.
    #[cold]
    fn expand_token(&self, text: Str<P>, origin: Option<Object<P>>) -> Option<Str<P>> {
        let (linker, braces) = (self.request.linker, u32::from(text.skip(1).begins(b'{')));
        let (name, mut length) = (text.skip(1 + braces), 0);
        while matches!(name.skip(length).first() as u8, b'A'..=b'Z' | b'a'..=b'z' | b'0'..=b'9' | b'_') {
            length += 1;
        }
        match name.word_index(length, Text::Tokens).filter(|_| braces == 0 || name.skip(length).begins(b'}'))
        {
            Some(ORIGIN) => {
                (Image::of(origin?).push_origin(self.held) && !linker.is_secure()).then_some(())?
            }
            Some(LIB) => self.scratch().push_str(Str::constant(linker.platform, Text::Lib)),
            // Xtensa's kernels name no platform. glibc then passes the folder over too.
            Some(PLATFORM) => self.scratch().push_str(linker.auxiliary_string(AT_PLATFORM)?),
            _ => {
                self.scratch().push(b'$');
                return Some(text.skip(1));
            }
        }
        Some(name.skip(length + braces))
    }

    fn visit_scratch_folder(&mut self) -> Found<P> {
        let linker = self.request.linker;
        let scratch = self.scratch();
        if scratch.length() == 0 {
            scratch.push(b'.');
        }
        let folder = scratch.finish();
        if linker.is_secure() && !folder.begins(b'/') {
            return Ok(None);
        } else if self.separator.is_some() {
            self.name_place(folder);
            return Ok(None);
        }
        while scratch.length() != 0 && folder.skip(scratch.length() - 1).begins(b'/') {
            scratch.truncate(scratch.length() - 1);
        }
        scratch.push(b'/');
        scratch.push_str(self.file_name);
        self.request.try_scratch_path(self.held)
    }

    #[cold]
    fn name_place(&mut self, place: Str<P>) {
        let error = self.request.linker.log().error();
        if let Some(separator) = self.separator.replace(Text::Comma) {
            error.format(separator, 0, 0, 0);
            error.format(Text::Itself, place, 0, 0);
        }
    }
}
