//! Binding calls when they are first made.
//!
//! Callers read a descriptor's two words separately and in either order, so no scheme that changes both is
//! safe from threads and signal handlers. Here the entry word of a deferred descriptor never changes: it is
//! the loader's stub. The second word starts as the address of the relocation plus 1, which sends the stub to
//! [`crate::Linker::bind_deferred`], and is replaced in one store by the address of a finished descriptor, through
//! which the stub then jumps. Each value that a caller can see is a whole one.

use core::num::NonZeroU32;

use super::descriptor::pointer_to;
use super::links::Links;
use super::missing;
use crate::addr::{Addr, FuncPtr, Ram};
use crate::arch::xtensa::descriptor::{Callee, Descriptor};
use crate::diagnostics::{Result, Trace};
use crate::elf::constants::{R_XTENSA_FUNCDESC_VALUE, STB_WEAK};
use crate::elf::relocation::Relocation;
use crate::elf::{Flags, Query, Symbol};
use crate::handles::{Linker, Object};
use crate::libc::uclibc::Libc;
use crate::load::Image;
use crate::memory::Memory;
use crate::plan::format::Answer;
use crate::platform::Platform;
use crate::process::{Held, Life};
use crate::support::{fields, part};
use crate::texts::Text;

/// Where a call goes: the code, and its GOT.
pub type Target = (NonZeroU32, u32);

/// The pool is refilled in blocks of this size and alignment, so an aligned cursor means an empty pool.
const POOL_BLOCK: u32 = 128;

part! {
    /// Descriptors for the calls of permanent objects, which can be taken without the lock.
    pub struct Pool(linker: Linker);
}

fields! {
    Pool in linker::TARGET_POOL {
        /// At the end of the next free descriptor. It moves down.
        cursor: Ram,
    }
}

/// A descriptor that has not been bound yet.
#[derive(Clone, Copy)]
struct Deferred<P> {
    reference: Symbol<P>,
    addend: u32,
    second_word: Ram,
    cookie: u32,
}

impl<P: Platform> Deferred<P> {
    fn of(object: Object<P>, entry: Addr) -> Option<Self> {
        let (elf, relocation) = (object.elf(), Relocation { platform: object.platform, entry });
        let place = elf.writable(relocation.place(), Descriptor::<P>::SIZE)?.get();
        let index = relocation.info() >> 8;
        if index >= elf.symbol_limit() || !place.is_aligned(4) {
            return None;
        }
        Some(Self {
            reference: elf.symbol(index).ok()?,
            addend: relocation.addend(),
            second_word: Descriptor::new(object.platform, place).second_word(),
            cookie: entry.get() + 1,
        })
    }

    fn callee(&self, function: Symbol<P>) -> Option<Callee> {
        Callee::new(function.run_at() + self.addend, Image::of(function.object).got())
    }

    fn publish(&self, descriptor: FuncPtr) {
        self.reference.object.platform.exchange(self.second_word, self.cookie, descriptor.get());
    }
}

/// Finds the callee of the descriptor that the relocation at `entry` is for. `None` means that there is none: that
/// has been reported, and the process must end.
pub(crate) fn bind<P: Platform>(linker: Linker<P>, entry: Addr) -> Option<Callee> {
    if let found @ Some(_) = bind_among_permanent(linker, entry) {
        return found;
    }
    // A handler that jumps out, or a cancellation, must not find the lock held by a mere call.
    let mask = linker.platform.block_signals();
    let callee = linker.locked(|guard| {
        let callee = bind_anywhere(linker, guard.held(), entry).ok();
        if callee.is_none() {
            linker.log().report_fatal();
            report_missing_functions(linker, guard.held(), entry);
            Libc::of(linker).doom_other_threads();
        }
        callee
    });
    linker.platform.restore_signals(mask);
    callee
}

/// The usual case needs no lock, since permanent objects never change and come first in every list.
fn bind_among_permanent<P: Platform>(linker: Linker<P>, entry: Addr) -> Option<Callee> {
    let object = linker.find_permanent(|object| object.elf().relocations().holds(entry))?;
    if linker.log().traces(Trace::BINDINGS) || object.elf().is(Flags::SYMBOLIC) {
        return None;
    }
    let deferred = Deferred::of(object, entry)?;
    let reference = deferred.reference;
    if reference.attributes().binds_locally() || reference.name_offset() >= object.elf().strings_size() {
        return None;
    }
    let function =
        linker.find_in_permanent_globals(&mut Query::new(reference.name().ok()?, reference.wanted()))?;
    let callee = deferred.callee(function)?;
    Pool::of(linker).publish(&deferred, callee).then_some(callee)
}

impl<P: Platform> Pool<P> {
    fn publish(self, deferred: &Deferred<P>, callee: Callee) -> bool {
        loop {
            let taken = self.cursor();
            if taken.is_aligned(POOL_BLOCK) {
                return false;
            }
            let place = taken - Descriptor::<P>::SIZE;
            if self.platform.exchange(self.cursor_cell().place, taken.get(), place.get()) == taken.get() {
                let descriptor = Descriptor::new(self.platform, place);
                descriptor.fill(callee.code.get(), callee.got);
                deferred.publish(descriptor.pointer());
                return true;
            }
        }
    }
}

/// Gives the pool a block if it is empty. Without memory, calls still work, by being looked up each time.
pub(crate) fn refill_pool<P: Platform>(linker: Linker<P>, held: Held) {
    const USED: u32 = POOL_BLOCK - 8;
    if Pool::of(linker).cursor().is_aligned(POOL_BLOCK)
        && let Some(block) = linker.take(held, USED, POOL_BLOCK, 0)
    {
        Pool::of(linker).set_cursor(block.get() + USED);
    }
}

fn bind_anywhere<P: Platform>(linker: Linker<P>, held: Held, entry: Addr) -> Result<Callee> {
    let owner = linker.objects().find(|object| object.elf().relocations().holds(entry));
    let deferred = owner.and_then(|owner| Deferred::of(owner, entry));
    let deferred = deferred.ok_or_else(|| linker.program().damaged(Text::RelocationTable))?;
    let (reference, had_error) = (deferred.reference, linker.log().has_error());
    let function = if reference.attributes().binds_locally() {
        Some(reference)
    } else {
        find_and_hold(held, reference)?
    };
    let found = function.and_then(|function| Some((function, deferred.callee(function)?)));
    let (function, callee) = found.ok_or_else(|| missing::fail(reference))?;
    // The interrupted code may be about to unload the definer, so a handler's binding lasts for one call.
    if reference.object.is_permanent() && (function.object.is_permanent() || !linker.is_interrupted()) {
        refill_pool(linker, held);
        Pool::of(linker).publish(&deferred, callee);
    } else if !linker.is_interrupted()
        && let Ok(descriptor) = pointer_to(held, function, deferred.addend)
    {
        deferred.publish(descriptor.get());
    }
    if !had_error && !linker.is_interrupted() {
        linker.log().forget_error();
    }
    Ok(callee)
}

fn find_and_hold<P: Platform>(held: Held, reference: Symbol<P>) -> Result<Option<Symbol<P>>> {
    let (links, mut query) = (Links::of(reference.object), Query::new(reference.name()?, reference.wanted()));
    let function = links.look_up_for_binding(held, &mut query);
    // A call cannot fail, whether or not there is memory to note the binding.
    if let Some(function) = function
        && (links.object.linker().is_interrupted() || links.bind(held, function, query.name).is_err())
    {
        links.hold_unlisted(held, function.object);
    }
    Ok(function)
}

/// Reports each deferred function that nothing defines, except the one at `reported`.
#[cold]
pub(crate) fn report_missing_functions<P: Platform>(linker: Linker<P>, held: Held, reported: Addr) {
    for object in linker.objects().filter(|object| !object.has_reached(Life::Closed)) {
        let links = Links::of(object);
        for relocation in object.elf().relocations() {
            if relocation.entry != reported
                && links.kind_of(relocation) == R_XTENSA_FUNCDESC_VALUE
                && let Some(Deferred { reference, second_word, cookie, .. }) =
                    Deferred::of(object, relocation.entry)
                && linker.platform.get(second_word) == cookie
                && reference.attributes().binding() != STB_WEAK
                && !matches!(links.resolve(held, reference, Answer::NONE), Ok(Some(_)))
            {
                missing::fail(reference);
                linker.log().report_fatal();
            }
        }
    }
}
