//! Hot reload. The new version is loaded, checked and constructed beside the old one; the slots change while
//! the gate is shut; the old version is closed last.

use super::open::Opening;
use super::{FAILURE, OpenFlags};
use crate::elf::constants::{STT_FUNC, STT_TLS};
use crate::elf::{Query, Wanted};
use crate::load::{Purpose, Request};
use crate::support::{Array, File, Lock, chain, record, write_all};
use crate::tls::owner;
use crate::{Failed, Linker, Object, Platform, Result, Str, Text, limits};

record! {
    /// `struct hotreload_module`. Its entries follow it.
    pub struct Module {
        next: Option<Module<P>>,
        count: u32,
        current: Option<Object<P>>,
        pub(super) gate: u32,
        /// Held for the whole of a reload.
        writer_word: u32,
    }
}

record! {
    /// Begins as the caller's `struct hotreload_symbol`.
    pub struct Entry {
        name: Option<Str<P>>,
        slot: u32,
        /// What the slot will hold once the new version takes over.
        coming: u32,
    }
}

const CALLERS_ENTRY_SIZE: u32 = 8;

/// Where a version comes from.
#[derive(Clone, Copy)]
pub enum Source {
    Path(u32),
    Descriptor(u32),
    Buffer {
        address: u32,
        size: u32,
    },
    /// No version: empty the slots and forget the table.
    Unregister,
}

impl<P: Platform> Module<P> {
    #[inline(always)]
    pub(super) fn writer(self) -> Lock<P> {
        Lock::at(self.platform, self.writer_word_cell().address)
    }

    #[inline(always)]
    fn size(count: u32) -> u32 {
        Self::SIZE + count * Entry::<P>::SIZE
    }

    #[inline(always)]
    fn entries(self) -> impl Iterator<Item = Entry<P>> {
        (0..self.count()).map(move |index| Entry::at(self.platform, self.address() + Self::size(index)))
    }

    /// Finds every symbol in the new version, before its constructors run. Its dependencies do not count, or a
    /// forgotten `read` would be libc's.
    #[inline(never)]
    pub(super) fn prepare(self, version: Object<P>) -> Result<()> {
        for entry in self.entries() {
            let name = entry.name().ok_or(Failed)?;
            let symbol = version.find(&mut Query::new(name, Wanted::Newest));
            let symbol = symbol.ok_or_else(|| version.fail_with(Text::LacksSymbol, name.address(), 0))?;
            if symbol.attributes().kind() == STT_TLS {
                return Err(version.fail_with(Text::SlotForTls, name.address(), 0));
            }
            entry.set_coming(symbol.pointer()?);
        }
        Ok(())
    }

    /// Makes `new` the current version. False if its restore hook refuses. No lock of the linker is held.
    fn swap(self, new: Option<Object<P>>) -> bool {
        self.shut_gate();
        let is_accepted = new.is_none_or(|new| {
            let state = self.current().map_or(0, |old| old.call_hook(Text::SaveHook, 0));
            new.call_hook(Text::RestoreHook, state) == 0
        });
        if is_accepted {
            self.entries()
                .for_each(|entry| self.platform.store(entry.slot(), new.map_or(0, |_| entry.coming())));
            self.set_current(new);
        }
        self.open_gate();
        is_accepted
    }
}

impl<P: Platform> Object<P> {
    /// Returns 0 if the object has no such function.
    #[inline(never)]
    fn call_hook(self, name: Text, argument: u32) -> u32 {
        let hook = self.find(&mut Query::new(Str::constant(self.platform, name), Wanted::Newest));
        let entry = hook.filter(|hook| hook.attributes().kind() == STT_FUNC).map_or(0, |hook| hook.address());
        if self.has_code_at(entry) { self.platform.call(argument, 0, 0, entry, self.got()) } else { 0 }
    }
}

impl<P: Platform> Linker<P> {
    #[cold]
    #[inline(never)]
    fn refuse(self, reason: Text) -> Failed {
        self.fail(Str::constant(self.platform, Text::Hotreload), reason, 0, 0)
    }

    pub fn hotreload_register(self, table: u32, count: u32) -> u32 {
        self.lock();
        let registered = self.register(table, count);
        self.leave_with(registered, 0)
    }

    fn register(self, table: u32, count: u32) -> Result<u32> {
        let words: Array<P, u32> = Array::at(self.platform, table, 0);
        let word = |index: u32| self.platform.load_whole(words.cell(index).address);
        if count > limits::RELOAD_SYMBOLS
            || (count != 0 && table == 0)
            || (0..count * 2).any(|index| word(index) == 0)
        {
            return Err(self.refuse(Text::BadTable));
        }
        let block = self.allocate(Module::<P>::size(count), Str::constant(self.platform, Text::Hotreload))?;
        let module = Module::at(self.platform, block.get());
        module.set_count(count);
        for (index, entry) in (0..).zip(module.entries()) {
            self.platform.copy(entry.address(), table + index * CALLERS_ENTRY_SIZE, CALLERS_ENTRY_SIZE);
        }
        module.set_next(self.modules());
        self.set_modules(Some(module));
        Ok(module.address())
    }

    /// `hotreload_load`, `hotreload_load_fd`, `hotreload_load_buffer` and `hotreload_unregister`.
    pub fn hotreload(self, module: u32, source: Source, caller: u32) -> u32 {
        self.lock();
        let replaced = self.claim(module, caller).and_then(|module| {
            let replaced = self.replace(module, source, caller);
            module.writer().release();
            if matches!(source, Source::Unregister) {
                self.modules_cell().unlink(module, Module::next_cell);
                self.heap().free(module.address(), Module::<P>::size(module.count()));
            }
            replaced
        });
        self.leave_with(replaced.map(|()| 0), FAILURE)
    }

    /// Takes the module's writer lock, unless waiting for its callers would mean waiting for this thread.
    #[inline(never)]
    fn claim(self, address: u32, caller: u32) -> Result<Module<P>> {
        let module = chain(self.modules_cell(), Module::next_cell).find(|module| module.address() == address);
        let module = module.ok_or_else(|| self.refuse(Text::BadModule))?;
        if self.caller().bracket_depth() != 0
            || module.current().is_some_and(|current| current.has_code_at(caller))
            || module.writer().is_held_by(owner(self.platform))
            || self.is_interrupted()
        {
            return Err(self.refuse(Text::ReloadFromInside));
        }
        self.unlock();
        module.writer().acquire(owner(self.platform));
        self.lock();
        Ok(module)
    }

    #[inline(never)]
    fn replace(self, module: Module<P>, source: Source, caller: u32) -> Result<()> {
        let new = match source {
            Source::Unregister => None,
            _ => Some(self.with_load_lock(|| self.open_version(module, source, caller))?),
        };
        let old = module.current();
        self.unlock();
        let is_accepted = module.swap(new);
        self.lock();
        self.with_load_lock(|| match (new, is_accepted) {
            (Some(refused), false) => {
                // The message must be in the thread's hands before destructors can make calls that fail.
                refused.fail(Text::RestoreRefused);
                self.keep_error();
                self.close(refused);
                Err(Failed)
            }
            _ => {
                old.into_iter().for_each(|old| self.close(old));
                Ok(())
            }
        })
    }

    #[inline(never)]
    fn open_version(self, module: Module<P>, source: Source, caller: u32) -> Result<Object<P>> {
        let platform = self.platform;
        let open = |name: Str<P>, file: Option<&File<P>>| {
            let request = Request {
                linker: self,
                name,
                requester: Some(self.caller_at(caller)),
                purpose: Purpose::Private,
            };
            Opening { request, flags: OpenFlags::NOW, file, module: Some(module) }.open()
        };
        let open_descriptor = |name: Str<P>, descriptor: u32| match File::examine(platform, descriptor) {
            Ok(file) => open(name, Some(&file)),
            Err(errno) => Err(self.fail(name, Text::CannotRead, errno.0, 0)),
        };
        match source {
            Source::Path(0) | Source::Buffer { address: 0, .. } | Source::Unregister => {
                Err(self.refuse(Text::NullSource))
            }
            Source::Path(path) => open(Str::at(platform, path), None),
            Source::Descriptor(descriptor) => {
                open_descriptor(Str::constant(platform, Text::DescriptorName), descriptor)
            }
            // Code has to come from a file: only mapping one makes the kernel flush the caches after the copy.
            Source::Buffer { address, size } => {
                let name = Str::constant(platform, Text::BufferName);
                let unusable =
                    |errno: crate::platform::Errno| self.fail(name, Text::NoTemporaryFile, errno.0, 0);
                let descriptor = platform.open_unnamed().map_err(unusable)?;
                let written = write_all(platform, descriptor, address, size).map_err(unusable);
                let opened = written.and_then(|()| open_descriptor(name, descriptor));
                platform.discard_contents(descriptor);
                platform.close(descriptor);
                opened
            }
        }
    }
}
