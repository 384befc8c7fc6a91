//! The variables that libc reads before it has run any code of its own.

use crate::addr::{Addr, FuncPtr, PAGE, Ram};
use crate::diagnostics::Result;
use crate::handles::{Linker, Object};
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::{Starting, Traits};
use crate::support::{fields, part};
use crate::texts::Text;

part! { pub struct Libc(linker: Linker); }

fields! { Libc in linker::LIBC { pub object: Option<Object<P>>, } }

fields! {
    Libc in exports::PAGE_SIZE_AND_STACK_END {
        page_size: u32,
        stack_end: Ram,
    }
}

fields! {
    Libc in exports::HOOKS_AND_GUARD {
        error_catch_tsd: FuncPtr,
        /// libc stores a hook here, which is not needed: the loader knows every thread.
        init_static_tls: FuncPtr,
        stack_guard: u32,
    }
}

impl<P: Platform> Libc<P> {
    /// Finds libc among the objects present at start, if it is there.
    pub fn identify(self, _: Starting) {
        self.set_object(self.linker.objects().find(|object| object.has(Traits::LIBC)));
    }

    /// `error_slot` returns the address of a zero word.
    pub fn fill_variables(self, starting: Starting, error_slot: FuncPtr) -> Result<()> {
        self.set_page_size(PAGE);
        self.set_stack_end(self.linker.stack());
        self.set_error_catch_tsd(error_slot);
        if let Some(symbol) = self.linker.find_global(starting.held(), Text::Environ) {
            let place =
                symbol.elf().writable(symbol.linked_at(), 4).filter(|place| place.get().is_aligned(4));
            let place = place.ok_or_else(|| symbol.object.damaged(Text::Environ))?;
            self.platform.put(place.get(), self.linker.environment());
        }
        Ok(())
    }

    /// Something is about to be given this address. If it is that of `__stack_chk_guard`, that gets its value now.
    pub fn before_use_of(self, address: Addr) {
        if address == self.stack_guard_cell().place.into() {
            self.seed_stack_guard();
        }
    }

    #[cold]
    fn seed_stack_guard(self) {
        if self.stack_guard() == 0 {
            let weak_seed =
                || (self.linker.stack().get() ^ self.platform.process_id()).wrapping_mul(0x9e37_79b1);
            // A zero byte first stops string functions from reading or rewriting it.
            let guard = self.platform.random_word().unwrap_or_else(weak_seed) & !0xff;
            self.set_stack_guard(guard.max(0x100));
        }
    }
}
