//! `dlsym` and `dlvsym`.

use crate::elf::constants::{STT_FUNC, STT_TLS};
use crate::elf::{Query, Symbol, Wanted};
use crate::tls::Thread;
use crate::{Linker, Object, Platform, Result, State, Str, Text};

pub const RTLD_DEFAULT: u32 = 0;
pub const RTLD_NEXT: u32 = u32::MAX;

impl<P: Platform> Linker<P> {
    /// `version` is null for `dlsym`.
    #[inline(always)]
    pub fn dlsym(self, handle: u32, name: u32, version: u32, caller: u32) -> u32 {
        let name = if name == 0 {
            Str::constant(self.platform, Text::Nothing)
        } else {
            Str::at(self.platform, name)
        };
        let wanted =
            if version == 0 { Wanted::Newest } else { Wanted::Only(Str::at(self.platform, version)) };
        let mut query = Query::new(name, wanted);
        self.lock();
        let pointer = self.find_usable(handle, &mut query, caller).and_then(Symbol::pointer);
        self.leave_with(pointer, 0)
    }

    #[inline(always)]
    fn find_usable(self, handle: u32, query: &mut Query<P>, caller: u32) -> Result<Symbol<P>> {
        // Most names are in the opened object itself, which is first in its scope unless it is libc or a filter.
        if handle != RTLD_DEFAULT && handle != RTLD_NEXT {
            let object = self.object_of(handle, Text::Dlsym)?;
            if object.state() & (State::CONSTRUCTED | State::LIBC | State::FILTER) == State::CONSTRUCTED
                && let Some(symbol) = object.find(query)
            {
                return Ok(symbol);
            }
        }
        self.find_constructed(handle, query, caller)
    }

    /// If another thread's dlopen is still running the definer's constructors, waits for it, as glibc does.
    #[inline(never)]
    fn find_constructed(self, handle: u32, query: &mut Query<P>, caller: u32) -> Result<Symbol<P>> {
        let symbol = self.find_for_handle(handle, query, caller)?;
        if symbol.object.is(State::PERMANENT | State::CONSTRUCTED) || self.is_interrupted() {
            return Ok(symbol);
        }
        self.with_load_lock(|| self.find_for_handle(handle, query, caller))
    }

    #[inline(never)]
    fn find_for_handle(self, handle: u32, query: &mut Query<P>, caller: u32) -> Result<Symbol<P>> {
        let is_relative = handle == RTLD_DEFAULT || handle == RTLD_NEXT;
        let object = if is_relative { self.caller_at(caller) } else { self.object_of(handle, Text::Dlsym)? };
        let found = match handle {
            RTLD_DEFAULT => object.look_up(query),
            RTLD_NEXT => object.find_next(query),
            _ if object == self.program() => object.find_in_globals(query),
            _ => object.find_in_scope(query, None),
        };
        let Some(symbol) = found else {
            let version = if let Wanted::Only(version) = query.wanted { Some(version) } else { None };
            return Err(object.fail_undefined(query.name, version));
        };
        // The caller has no handle with which to keep the definer loaded.
        if handle == RTLD_DEFAULT {
            object.bind(symbol, query)?;
        }
        Ok(symbol)
    }
}

impl<P: Platform> Object<P> {
    #[inline(never)]
    fn find_next(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        if self.is(State::PERMANENT) {
            return self.next_global()?.find_in_globals(query);
        }
        let mut roots = self.group().into_iter().chain(self.linker().objects());
        roots.find(|root| root.scope().any(|member| member == self))?.find_in_scope(query, Some(self))
    }
}

impl<P: Platform> Symbol<P> {
    /// What C means by its address: a descriptor for a function, and this thread's copy of a TLS variable.
    #[inline(always)]
    pub(super) fn pointer(self) -> Result<u32> {
        match self.attributes().kind() {
            STT_FUNC => Ok(self.descriptor(0)?.get()),
            _ => Ok(self.variable_address()),
        }
    }

    #[inline(never)]
    fn variable_address(self) -> u32 {
        if self.attributes().kind() == STT_TLS {
            return Thread::current(self.object.platform).block(self.object).wrapping_add(self.value());
        }
        let (linker, address) = (self.object.linker(), self.address());
        if address == linker.exports().stack_guard_cell().address {
            linker.seed_stack_guard();
        }
        address
    }
}
