//! `dlsym` and `dlvsym`.

use super::collect::with_load_lock;
use super::error::answer;
use super::uses::object_of;
use crate::addr::Addr;
use crate::diagnostics::Result;
use crate::elf::constants::{STT_FUNC, STT_TLS};
use crate::elf::{Query, Symbol, Wanted};
use crate::handles::Linker;
use crate::libc::uclibc::Libc;
use crate::link::Links;
use crate::link::descriptor::pointer_to;
use crate::platform::Platform;
use crate::process::{Guard, Held, Life, Traits};
use crate::texts::Text;
use crate::tls::{Block, Thread};

pub const RTLD_DEFAULT: u32 = 0;
pub const RTLD_NEXT: u32 = u32::MAX;

pub fn dlsym<P: Platform>(linker: Linker<P>, handle: u32, query: &mut Query<P>, caller: Addr) -> u32 {
    answer(linker, 0, |guard| {
        let symbol = find_usable(linker, guard, handle, query, caller)?;
        pointer_in_c(guard.held(), symbol)
    })
}

fn find_usable<P: Platform>(
    linker: Linker<P>,
    guard: &mut Guard,
    handle: u32,
    query: &mut Query<P>,
    caller: Addr,
) -> Result<Symbol<P>> {
    // Most names are in the opened object itself, which is first in its scope unless it is libc or a filter.
    if handle != RTLD_DEFAULT && handle != RTLD_NEXT {
        let object = object_of(linker, guard.held(), handle, Text::Dlsym)?;
        if object.has_reached(Life::Running)
            && !object.has(Traits::LIBC)
            && object.elf().filtee_count() == 0
            && let Some(symbol) = object.elf().find(query)
        {
            return Ok(symbol);
        }
    }
    find_constructed(linker, guard, handle, query, caller)
}

/// If another thread's dlopen is still running the definer's constructors, waits for it, as glibc does.
#[inline(never)] // Spares the quick path of `dlsym` its registers.
fn find_constructed<P: Platform>(
    linker: Linker<P>,
    guard: &mut Guard,
    handle: u32,
    query: &mut Query<P>,
    caller: Addr,
) -> Result<Symbol<P>> {
    let symbol = find_for_handle(linker, guard.held(), handle, query, caller)?;
    if symbol.object.is_permanent() || symbol.object.has_reached(Life::Running) || linker.is_interrupted() {
        return Ok(symbol);
    }
    with_load_lock(linker, guard, |guard, _| find_for_handle(linker, guard.held(), handle, query, caller))
}

fn find_for_handle<P: Platform>(
    linker: Linker<P>,
    held: Held,
    handle: u32,
    query: &mut Query<P>,
    caller: Addr,
) -> Result<Symbol<P>> {
    let is_relative = handle == RTLD_DEFAULT || handle == RTLD_NEXT;
    let object = if is_relative {
        linker.caller_at(held, caller)
    } else {
        object_of(linker, held, handle, Text::Dlsym)?
    };
    let links = Links::of(object);
    let found = match handle {
        RTLD_DEFAULT => links.look_up(held, query),
        RTLD_NEXT => links.find_next(held, query),
        _ if object == linker.program() => object.find_in_globals(held, query),
        _ => links.find_in_scope(held, query, None),
    };
    let Some(symbol) = found else {
        let version = if let Wanted::Only(version) = query.wanted { Some(version) } else { None };
        return Err(object.lacks_symbol(query.name, version));
    };
    // The caller has no handle with which to keep the definer loaded.
    if handle == RTLD_DEFAULT {
        links.bind(held, symbol, query.name)?;
    }
    Ok(symbol)
}

/// What C means by a symbol's address: a descriptor for a function, and this thread's copy of a TLS variable.
#[inline(always)] // A call would slow `dlsym`.
pub fn pointer_in_c<P: Platform>(held: Held, symbol: Symbol<P>) -> Result<u32> {
    match symbol.attributes().kind() {
        STT_FUNC => Ok(pointer_to(held, symbol, 0)?.word().get()),
        _ => Ok(variable_address(held, symbol).get()),
    }
}

fn variable_address<P: Platform>(held: Held, symbol: Symbol<P>) -> Addr {
    let object = symbol.object;
    if symbol.attributes().kind() == STT_TLS {
        return (Thread::current(object.platform).copy_of(held, Block::of(object)) + symbol.value()).into();
    }
    let address = symbol.run_at();
    Libc::of(object.linker()).before_use_of(address);
    address
}
