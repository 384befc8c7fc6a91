//! Binding calls when they are first made.
//!
//! Callers read a descriptor's two words separately and in either order, so no scheme that changes both is
//! safe from threads and signal handlers. Here the entry word of a deferred descriptor never changes: it is
//! the loader's stub. The second word starts as the address of the relocation plus 1, which sends the stub to
//! [`Linker::bind_deferred`], and is replaced in one store by the address of a finished descriptor, through
//! which the stub then jumps. Each value that a caller can see is a whole one.

use core::num::NonZeroU32;

use super::runs::RELOCATION_SIZE;
use crate::abi::Descriptor;
use crate::elf::constants::{R_XTENSA_FUNCDESC_VALUE, STB_WEAK};
use crate::elf::{Query, Symbol};
use crate::linker::Mode;
use crate::report::Trace;
use crate::{Linker, Object, Platform, Result, State};

/// The pool is refilled in blocks of this size and alignment, so an aligned cursor means an empty pool.
const POOL_BLOCK: u32 = 128;

/// A descriptor that has not been bound yet.
#[derive(Clone, Copy)]
struct Deferred<P> {
    reference: Symbol<P>,
    addend: u32,
    /// The address of its second word.
    cell: u32,
    cookie: u32,
}

/// Where a call goes: the code, and its GOT.
pub type Target = (NonZeroU32, u32);

impl<P: Platform> Object<P> {
    #[inline(always)]
    fn has_relocation(self, entry: u32) -> bool {
        entry.wrapping_sub(self.relocations()) < self.relocations_end() - self.relocations()
    }

    #[inline(never)]
    fn deferred(self, entry: u32) -> Option<Deferred<P>> {
        let word = |index: u32| self.platform.load_whole(entry + index * 4);
        let place = self.writable(word(0), Descriptor::<P>::SIZE)?.get();
        let index = word(1) >> 8;
        if index >= self.symbol_limit() || place & 3 != 0 {
            return None;
        }
        Some(Deferred {
            reference: self.symbol(index).ok()?,
            addend: word(2),
            cell: place + 4,
            cookie: entry + 1,
        })
    }
}

impl<P: Platform> Deferred<P> {
    #[inline(never)]
    fn target(&self, function: Symbol<P>) -> Option<Target> {
        Some((NonZeroU32::new(function.address().wrapping_add(self.addend))?, function.object.got()))
    }

    fn publish(&self, descriptor: u32) {
        self.reference.object.platform.compare_exchange(self.cell, self.cookie, descriptor);
    }
}

impl<P: Platform> Linker<P> {
    /// Finds the target of a call whose descriptor held `cookie`. `None` means that there is none: that has
    /// been reported, and the process must end.
    #[inline(never)]
    pub fn bind_deferred(self, cookie: u32) -> Option<Target> {
        let entry = cookie & !1;
        if let found @ Some(_) = self.bind_among_permanent(entry) {
            return found;
        }
        // A handler that jumps out, or a cancellation, must not find the lock held by a mere call.
        let mask = self.platform.block_signals();
        self.lock();
        let target = self.bind_anywhere(entry).ok();
        if target.is_none() {
            self.report_fatal();
            self.report_missing_functions(entry);
            self.doom_other_threads();
        }
        self.unlock();
        self.platform.restore_signals(mask);
        target
    }

    /// The usual case needs no lock, since permanent objects never change and come first in every list.
    #[inline(always)]
    fn bind_among_permanent(self, entry: u32) -> Option<Target> {
        let mut object = self.program();
        while !object.has_relocation(entry) {
            object = if object == self.loader() { return None } else { object.next()? };
        }
        if self.traces(Trace::BINDINGS) || object.is(State::SYMBOLIC) {
            return None;
        }
        let deferred = object.deferred(entry)?;
        let reference = deferred.reference;
        if reference.attributes().binds_locally() || reference.name_offset() >= object.strings_size() {
            return None;
        }
        let mut query = Query::new(reference.name().ok()?, reference.wanted());
        let mut candidate = self.program();
        let function = loop {
            if candidate.may_define(&query)
                && let Some(function) = candidate.find(&mut query)
            {
                break function;
            }
            candidate = if candidate == self.last_permanent_global() {
                return None;
            } else {
                candidate.next_global()?
            };
        };
        let target = deferred.target(function)?;
        self.publish_from_pool(&deferred, target).then_some(target)
    }

    #[inline(never)]
    fn publish_from_pool(self, deferred: &Deferred<P>, (entry, got): Target) -> bool {
        let cursor = self.target_pool_cell();
        loop {
            let taken = cursor.get();
            if taken.is_multiple_of(POOL_BLOCK) {
                return false;
            }
            // The cursor is at the end of the next free descriptor, and moves down.
            let address = taken - Descriptor::<P>::SIZE;
            if self.platform.compare_exchange(cursor.address, taken, address) == taken {
                Descriptor::at(self.platform, address).set_entry(entry.get());
                Descriptor::at(self.platform, address).set_got(got);
                deferred.publish(address);
                return true;
            }
        }
    }

    /// Gives the pool a block if it is empty. Without memory, calls still work, by being looked up each time.
    #[inline(never)]
    pub(crate) fn refill_target_pool(self) {
        const USED: u32 = POOL_BLOCK - 8;
        if self.target_pool().is_multiple_of(POOL_BLOCK)
            && let Some(block) = self.heap().take(USED, POOL_BLOCK, 0)
        {
            self.set_target_pool(block.get() + USED);
        }
    }

    #[inline(never)]
    fn bind_anywhere(self, entry: u32) -> Result<Target> {
        let program = self.program();
        let deferred = self
            .objects()
            .find(|object| object.has_relocation(entry))
            .and_then(|owner| owner.deferred(entry));
        let deferred = deferred.ok_or_else(|| program.damaged(crate::Text::RelocationTable))?;
        let object = deferred.reference.object;
        let had_error = self.has_error();
        let function = match deferred.reference.attributes().binds_locally() {
            true => Some(deferred.reference),
            false => self.find_and_hold(object, deferred.reference)?,
        };
        let found = function.and_then(|function| Some((function, deferred.target(function)?)));
        let (function, target) = found.ok_or_else(|| object.miss_symbol(deferred.reference))?;
        // The interrupted code may be about to unload the definer, so a handler's binding lasts for one call.
        if object.is(State::PERMANENT) && (function.object.is(State::PERMANENT) || !self.is_interrupted()) {
            self.refill_target_pool();
            self.publish_from_pool(&deferred, target);
        } else if !self.is_interrupted()
            && let Ok(descriptor) = function.descriptor(deferred.addend)
        {
            deferred.publish(descriptor.get());
        }
        if !had_error && !self.is_interrupted() {
            self.forget_error();
        }
        Ok(target)
    }

    fn find_and_hold(self, object: Object<P>, reference: Symbol<P>) -> Result<Option<Symbol<P>>> {
        let mut query = Query::new(reference.name()?, reference.wanted());
        let function = object.look_up_for_binding(&mut query);
        // A call cannot fail, whether or not there is memory to note the binding.
        if let Some(function) = function {
            if self.is_interrupted() {
                object.hold_unlisted(function.object);
            } else if object.bind(function, &query).is_err() {
                object.hold_unlisted(function.object);
                self.enter(Mode::CHANGED);
            }
        }
        Ok(function)
    }

    /// Reports each deferred function that nothing defines, except the one at `reported`.
    #[cold]
    #[inline(never)]
    pub(crate) fn report_missing_functions(self, reported: u32) {
        for object in self.objects() {
            let mut entry = object.relocations();
            while entry != object.relocations_end() && !object.is(State::CLOSED) {
                if entry != reported
                    && object.standard_kind(self.platform.load_whole(entry + 4) & 0xff)
                        == R_XTENSA_FUNCDESC_VALUE
                    && let Some(Deferred { reference, cell, cookie, .. }) = object.deferred(entry)
                    && self.platform.load(cell) == cookie
                    && reference.attributes().binding() != STB_WEAK
                    && !matches!(object.resolve(reference), Ok(Some(_)))
                {
                    object.miss_symbol(reference);
                    self.report_fatal();
                }
                entry += RELOCATION_SIZE;
            }
        }
    }
}
