//! A registered table of slots, and the version that fills them.

use crate::addr::{Addr, Ram};
use crate::diagnostics::{Failed, Result};
use crate::dl::symbol::pointer_in_c;
use crate::elf::constants::STT_TLS;
use crate::elf::{Query, Wanted};
use crate::handles::{Linker, Object, Str};
use crate::limits;
use crate::memory::{Memory, ToWord};
use crate::platform::Platform;
use crate::process::{Held, WriterLock};
use crate::support::{chain, fields, part, record};
use crate::texts::Text;

record! {
    /// `struct hotreload_module`. Its entries follow it.
    pub struct Module {
        next: Option<Module<P>>,
        count: u32,
        pub(super) current: Option<Object<P>>,
        pub(super) gate: u32,
        /// Held while the slots are swapped.
        writer_word: u32,
        /// The holder of the load lock is running a version's constructors or destructors.
        pub(super) is_changing: bool,
    }
}

record! {
    /// Begins as the caller's `struct hotreload_symbol`.
    pub struct Entry {
        name: Option<Str<P>>,
        slot: Ram,
        /// What the slot will hold once the new version takes over.
        coming: u32,
    }
}

const CALLERS_ENTRY_SIZE: u32 = 8;

part! { pub struct Modules(linker: Linker); }

fields! { Modules in linker::MODULES { newest: Option<Module<P>>, } }

impl<P: Platform> Module<P> {
    pub(super) fn writer(self) -> WriterLock<P> {
        WriterLock::at(self.platform, self.writer_word_cell().place)
    }

    fn size(count: u32) -> u32 {
        Self::SIZE + count * Entry::<P>::SIZE
    }

    fn entries(self) -> impl Iterator<Item = Entry<P>> {
        (0..self.count()).map(move |index| Entry::new(self.platform, self.place() + Self::size(index)))
    }

    /// Finds every symbol in the new version, before its constructors run. Its dependencies do not count, or a
    /// forgotten `read` would be libc's. With the writer lock it is asked again, to note them, and cannot fail.
    pub(super) fn find_symbols(self, held: Held, version: Object<P>, is_writer: bool) -> Result<()> {
        for entry in self.entries() {
            let name = entry.name().ok_or(Failed)?;
            let symbol = version.elf().find(&mut Query::new(name, Wanted::Newest));
            let symbol = symbol.ok_or_else(|| version.fail_with(Text::LacksSymbol, name, 0))?;
            if symbol.attributes().kind() == STT_TLS {
                return Err(version.fail_with(Text::SlotForTls, name, 0));
            }
            let pointer = pointer_in_c(held, symbol)?;
            if is_writer {
                entry.set_coming(pointer);
            }
        }
        Ok(())
    }

    /// The gate is shut, and the symbols of `new` have been noted.
    pub(super) fn fill_slots(self, new: Option<Object<P>>) {
        self.entries().for_each(|entry| self.platform.put(entry.slot(), new.map_or(0, |_| entry.coming())));
        self.set_current(new);
    }
}

impl<P: Platform> Modules<P> {
    #[cold]
    pub(super) fn refuse(self, reason: Text) -> Failed {
        self.linker.log().fail(Str::constant(self.platform, Text::Hotreload), reason, 0, 0)
    }

    pub fn register(self, held: Held, table: Addr, count: u32) -> Result<Module<P>> {
        if count > limits::RELOAD_SYMBOLS
            || (count != 0 && table.is_null())
            || (0..count * 2).any(|index| self.platform.read(table + index * 4) == 0)
        {
            return Err(self.refuse(Text::BadTable));
        }
        let block = self.linker.allocate(
            held,
            Module::<P>::size(count),
            Str::constant(self.platform, Text::Hotreload),
        )?;
        let module = Module::new(self.platform, block.get());
        module.set_count(count);
        for (index, entry) in (0..).zip(module.entries()) {
            self.platform.put_copy(entry.place(), table + index * CALLERS_ENTRY_SIZE, CALLERS_ENTRY_SIZE);
        }
        module.set_next(self.newest());
        self.set_newest(Some(module));
        Ok(module)
    }

    /// The module that a caller's pointer stands for.
    pub(super) fn find(self, _: Held, pointer: u32) -> Result<Module<P>> {
        let found = chain(self.newest_cell(), Module::next_cell).find(|module| module.to_word() == pointer);
        found.ok_or_else(|| self.refuse(Text::BadModule))
    }

    pub(super) fn forget(self, held: Held, module: Module<P>) {
        self.newest_cell().unlink(module, Module::next_cell);
        self.linker.free(held, module.place(), Module::<P>::size(module.count()));
    }
}
