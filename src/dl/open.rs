//! `dlopen`. All that can fail comes first, under the state lock, where no other thread sees it; a failure is
//! undone in one place. Only then are the objects published and their constructors run.

use bitflags::bitflags;

use super::Module;
use crate::debugger::Change;
use crate::link::{Policy, Schedule};
use crate::linker::Mode;
use crate::load::{Purpose, Request};
use crate::support::File;
use crate::{Failed, Linker, Object, Platform, Result, State, Str, Text};

/// A handle is made of a serial number, so that a stale one never stands for a later object. It is aligned as a
/// pointer would be, since interpreters keep tags in the low bits, and is never null.
const HANDLE_MARK: u32 = 1 << 31;
const HANDLE_ALIGNMENT: u32 = 8;

bitflags! {
    #[derive(Clone, Copy, Debug)]
    pub struct OpenFlags: u32 {
        const LAZY = 1;
        const NOW = 2;
        const NO_LOAD = 4;
        const DEEP_BIND = 8;
        const GLOBAL = 0x100;
        const NO_DELETE = 0x1000;
    }
}

pub(super) struct Opening<'a, P> {
    pub request: Request<P>,
    pub flags: OpenFlags,
    /// The file to load, in place of a search for the name.
    pub file: Option<&'a File<P>>,
    /// A hot-reload table that the object must be able to fill.
    pub module: Option<Module<P>>,
}

impl<P: Platform> Object<P> {
    #[inline(always)]
    pub fn handle(self) -> u32 {
        self.serial().wrapping_mul(HANDLE_ALIGNMENT) | HANDLE_MARK
    }
}

impl<P: Platform> Linker<P> {
    pub fn dlopen(self, name: u32, flags: u32, caller: u32) -> u32 {
        let flags = OpenFlags::from_bits_retain(flags);
        self.lock();
        let name = (name != 0).then(|| Str::at(self.platform, name)).filter(|name| !name.is_empty());
        let opened = if !flags.intersects(OpenFlags::LAZY | OpenFlags::NOW | OpenFlags::NO_LOAD) {
            Err(self.fail(name.unwrap_or(self.program_name()), Text::BadMode, flags.bits(), 0))
        } else if let Some(name) = name {
            let purpose =
                if flags.contains(OpenFlags::NO_LOAD) { Purpose::OnlyIfLoaded } else { Purpose::Library };
            self.with_load_lock(|| {
                let request =
                    Request { linker: self, name, requester: Some(self.caller_at(caller)), purpose };
                Opening { request, flags, file: None, module: None }.open()
            })
        } else {
            self.program().set_open_count(self.program().open_count().saturating_add(1));
            Ok(self.program())
        };
        self.leave_with(opened.map(Object::handle), 0)
    }

    /// The object that a call came from; the program if the code is in none.
    #[inline(never)]
    pub(super) fn caller_at(self, return_address: u32) -> Object<P> {
        self.object_holding(return_address).unwrap_or(self.program())
    }

    /// The open object that a handle stands for. `function` names the caller in the error.
    #[inline(always)]
    pub(super) fn object_of(self, handle: u32, function: Text) -> Result<Object<P>> {
        // From the end, where the opened objects are.
        let mut next = self.last();
        while let Some(object) = next {
            // One that stays after its last close, as RTLD_NODELETE asks, keeps its handle and its scope.
            if object.handle() == handle && object.open_count() | object.scope_count() != 0 {
                return Ok(object);
            }
            next = object.previous();
        }
        Err(self.refuse_handle(handle, function))
    }

    #[cold]
    #[inline(never)]
    pub(super) fn refuse_handle(self, handle: u32, function: Text) -> Failed {
        self.fail(Str::constant(self.platform, function), Text::BadHandle, handle, 0)
    }
}

impl<P: Platform> Opening<'_, P> {
    /// Both locks are held on entry and on return.
    #[inline(never)]
    pub fn open(&self) -> Result<Object<P>> {
        let linker = self.request.linker;
        if linker.is_interrupted() {
            return Err(Failed);
        }
        let last_old = linker.last().unwrap_or(linker.loader());
        linker.enter(Mode::CHANGED);
        let mut schedule = Schedule::EMPTY;
        let staged = self.stage(last_old, &mut schedule);
        linker.forget_cache();
        linker.leave(Mode::FAILING);
        match staged {
            Ok(root) => self.commit(root, last_old),
            Err(_) => {
                schedule.free(linker);
                undo(last_old);
            }
        }
        linker.announce(Change::None);
        let root = staged?;
        linker.run_initialisers(schedule);
        Ok(root)
    }

    #[inline(never)]
    fn stage(&self, last_old: Object<P>, schedule: &mut Schedule) -> Result<Object<P>> {
        let linker = self.request.linker;
        let root = self.load_root()?;
        let first_new = last_old.next();
        if let Some(first_new) = first_new {
            linker.load_dependencies(first_new)?;
        }
        let had_scope = root.scope_count() != 0;
        if !had_scope && root != linker.program() {
            root.build_scope()?;
        }
        if let Some(first_new) = first_new {
            self.link(first_new, root)?;
        }
        if !root.is(State::INITIALISED) {
            *schedule = linker.schedule(root).inspect_err(|_| {
                if !had_scope {
                    root.free_scope();
                }
            })?;
        }
        Ok(root)
    }

    fn load_root(&self) -> Result<Object<P>> {
        let Request { linker, name, purpose, .. } = self.request;
        let found = match self.file {
            Some(file) => {
                linker.scratch().cleared().push_str(name);
                self.request.load_file(file)
            }
            None => {
                linker.identify_program();
                self.request.find()
            }
        };
        // As in glibc, it is no error for RTLD_NOLOAD that the object is not loaded.
        if purpose == Purpose::OnlyIfLoaded {
            linker.forget_error();
        }
        found?.ok_or(Failed)
    }

    #[inline(never)]
    fn link(&self, first_new: Object<P>, root: Object<P>) -> Result<()> {
        let is_lazy = !self.flags.contains(OpenFlags::NOW);
        for object in first_new.and_later() {
            object.set_group(Some(root));
            if self.flags.contains(OpenFlags::DEEP_BIND) {
                object.mark(State::DEEP_BIND);
            }
            object.check_needed_versions()?;
            if object.tls_size() != 0 {
                object.number_tls();
            }
        }
        for object in first_new.and_later() {
            object.relocate(if is_lazy { Policy::DeferMissing } else { Policy::Now }, is_lazy)?;
        }
        if self.request.linker.is(Mode::FAILING) {
            return Err(Failed);
        }
        for object in first_new.and_later() {
            object.fill_awaited_pointers()?;
            object.check_arrays()?;
            object.install_tls()?;
        }
        self.module.map_or(Ok(()), |module| module.find_symbols(root, false))
    }

    fn commit(&self, root: Object<P>, last_old: Object<P>) {
        last_old.and_later().for_each(|object| object.mark(State::READY));
        root.set_open_count(root.open_count().saturating_add(1));
        if self.flags.contains(OpenFlags::NO_DELETE) {
            root.mark(State::NO_DELETE);
        }
        if self.flags.contains(OpenFlags::GLOBAL) {
            root.scope().for_each(|member| self.request.linker.make_global(member));
        }
    }
}

/// Removes every object after `last_old`, and the descriptors that they had older objects make.
#[cold]
#[inline(never)]
fn undo<P: Platform>(last_old: Object<P>) {
    let linker = last_old.linker();
    let Some(first_serial) = last_old.next().map(Object::serial) else { return };
    linker.announce(Change::None);
    linker.announce(Change::Delete);
    while let Some(object) = linker.last().filter(|last| *last != last_old) {
        linker.remove_from_chain(object);
        object.release();
    }
    linker.objects().for_each(|object| object.free_descriptors(first_serial));
}
