//! Hot reload. The new version is loaded, checked and constructed beside the old one; the slots change while
//! the gate is shut; the old version is closed last.
//!
//! The first and last steps hold the load lock, and only the swap holds the module's writer lock. Hooks and callers
//! may want the load lock during a swap, so whoever holds that never waits for the writer lock.

use super::open::Opening;
use super::{FAILURE, OpenFlags};
use crate::elf::constants::STT_TLS;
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
        /// Held while the slots are swapped.
        writer_word: u32,
        /// The holder of the load lock is running a version's constructors or destructors.
        is_changing: bool,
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
    /// forgotten `read` would be libc's. With the writer lock it is asked again, to note them, and cannot fail.
    #[inline(never)]
    pub(super) fn find_symbols(self, version: Object<P>, is_writer: bool) -> Result<()> {
        for entry in self.entries() {
            let name = entry.name().ok_or(Failed)?;
            let symbol = version.find(&mut Query::new(name, Wanted::Newest));
            let symbol = symbol.ok_or_else(|| version.fail_with(Text::LacksSymbol, name.address(), 0))?;
            if symbol.attributes().kind() == STT_TLS {
                return Err(version.fail_with(Text::SlotForTls, name.address(), 0));
            }
            let pointer = symbol.pointer()?;
            if is_writer {
                entry.set_coming(pointer);
            }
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
        match self.own_function(name) {
            0 => 0,
            entry => self.platform.call(argument, 0, 0, entry, self.got()),
        }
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
        let replaced = self.admit(module, caller).and_then(|module| self.replace(module, source, caller));
        let status = self.leave_with(replaced.map(|()| 0), FAILURE);
        if status == 0 {
            self.run_retired_destructors();
        }
        status
    }

    /// Refuses a reload that would wait for this very thread, or begin again without end.
    #[inline(never)]
    fn admit(self, address: u32, caller: u32) -> Result<Module<P>> {
        let module = chain(self.modules_cell(), Module::next_cell).find(|module| module.address() == address);
        let module = module.ok_or_else(|| self.refuse(Text::BadModule))?;
        if self.is_interrupted()
            || self.caller().bracket_depth() != 0
            || module.current().is_some_and(|current| current.has_code_at(caller))
            || module.writer().is_held_by(owner(self.platform))
            || (module.is_changing() && self.holds_load_lock())
        {
            return Err(self.refuse(Text::ReloadFromInside));
        }
        Ok(module)
    }

    #[inline(never)]
    fn replace(self, module: Module<P>, source: Source, caller: u32) -> Result<()> {
        let new = match source {
            Source::Unregister => None,
            _ => Some(self.change(module, || self.open_version(module, source, caller))?),
        };
        let swapped = self.swap_as_writer(module, new);
        // The message must be in the thread's hands before destructors can make calls that fail.
        self.keep_error();
        if let Some(unused) = swapped.unwrap_or(new) {
            self.change(module, || self.close(unused));
        }
        if new.is_none() && swapped.is_ok() {
            self.modules_cell().unlink(module, Module::next_cell);
            self.heap().free(module.address(), Module::<P>::size(module.count()));
        }
        swapped.map(drop)
    }

    #[inline(always)]
    fn change<T>(self, module: Module<P>, action: impl FnOnce() -> T) -> T {
        self.with_load_lock(|| {
            module.set_is_changing(true);
            let result = action();
            module.set_is_changing(false);
            result
        })
    }

    /// Returns the version that was current.
    #[inline(never)]
    fn swap_as_writer(self, module: Module<P>, new: Option<Object<P>>) -> Result<Option<Object<P>>> {
        let me = owner(self.platform);
        if !module.writer().try_acquire(me) {
            if self.holds_load_lock() {
                return Err(self.refuse(Text::ReloadWouldWait));
            }
            self.unlock();
            module.writer().acquire(me);
            self.lock();
        }
        let old = module.current();
        let swapped = new.map_or(Ok(()), |new| module.find_symbols(new, true)).and_then(|()| {
            self.unlock();
            let is_accepted = module.swap(new);
            self.lock();
            new.filter(|_| !is_accepted).map_or(Ok(old), |refused| Err(refused.fail(Text::RestoreRefused)))
        });
        module.writer().release();
        swapped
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
