//! Taking a symbol from another object, which must then stay as long as the taker does.
//!
//! Every new hold is noted as a change, so that a dlclose that is running destructors marks again.

use super::index::Index;
use super::links::{Binding, Links};
use crate::diagnostics::{Result, Trace};
use crate::elf::constants::STT_TLS;
use crate::elf::{Query, Symbol};
use crate::handles::{Object, Str};
use crate::plan::Plan;
use crate::plan::format::{ABSENT, Answer};
use crate::platform::{Event, Platform};
use crate::process::{Held, Mode, Traits};
use crate::support::chain;
use crate::texts::Text;

const THREAD_AT_EXIT_HASH: u32 = gnu_hash(b"__cxa_thread_atexit");
const AT_EXIT_HASH: u32 = gnu_hash(b"__cxa_atexit");

const fn gnu_hash(name: &[u8]) -> u32 {
    match name {
        [] => 5381,
        [before @ .., last] => gnu_hash(before).wrapping_mul(33).wrapping_add(*last as u32),
    }
}

impl<P: Platform> Links<P> {
    /// Finds the definition for one of this object's symbols, and holds its object. `None` if there is none.
    pub(crate) fn resolve(
        self,
        held: Held,
        reference: Symbol<P>,
        answer: Answer,
    ) -> Result<Option<Symbol<P>>> {
        if reference.attributes().binds_locally() {
            return Ok(Some(reference));
        }
        let name = reference.name()?;
        let mut found =
            if answer == Answer::NONE { None } else { Plan::of(self.object.linker()).symbol(held, answer) };
        if found.is_none() && answer.number() != ABSENT {
            let mut query = Query::new(name, reference.wanted());
            found = self.look_up_for_binding(held, &mut query);
            if let Some(broken) = query.broken.filter(|_| found.is_none()) {
                return Err(broken.damaged(Text::HashTable));
            }
        }
        if let Some(definition) = found {
            self.bind(held, definition, name)?;
        }
        Ok(found)
    }

    /// Whether all that its imports need is a search of the global scope: no hold and no trace.
    pub(super) fn looks_plainly(self) -> bool {
        let linker = self.object.linker();
        !linker.is(Mode::RUNNING) && !linker.log().traces(Trace::BINDINGS)
    }

    /// The quick way to [`Links::resolve`] for such an object. `None` leaves the symbol to the slow one.
    pub(super) fn import_plainly(self, held: Held, index: u32) -> Option<Symbol<P>> {
        let (reference, name) = self.elf().import(index)?;
        let mut query = Query::new(name, reference.wanted());
        let first = Index::of(self.object.linker()).begin_lookup(&query)?;
        let first = if first == self.object { first.next_global()? } else { first };
        let definition =
            first.find_in_globals(held, &mut query).filter(|found| found.attributes().kind() != STT_TLS)?;
        self.platform.observe(Event::Bound { from: self.object, to: definition.object, name: query.name });
        Some(definition)
    }

    /// As [`Links::look_up`], with the loader standing in for the functions that register an opened library's
    /// handlers. `dl/handlers.rs` says why.
    #[inline(always)] // A call would slow each function pointer, of which older files have hundreds.
    pub(super) fn look_up_for_binding(self, held: Held, query: &mut Query<P>) -> Option<Symbol<P>> {
        let found = self.look_up(held, query)?;
        Some(if self.object.is_permanent() { found } else { self.stand_in_for(query).unwrap_or(found) })
    }

    fn stand_in_for(self, query: &Query<P>) -> Option<Symbol<P>> {
        let name = match query.gnu_hash {
            THREAD_AT_EXIT_HASH if query.name.is(Text::ThreadAtExit) => Text::OwnThreadAtExit,
            AT_EXIT_HASH if self.object.has(Traits::PRIVATE) && query.name.is(Text::AtExit) => {
                Text::OwnAtExit
            }
            _ => return None,
        };
        self.object.linker().loader().elf().find_known(name)
    }

    /// Notes that this object now uses `definition`.
    #[inline(always)] // As `look_up_for_binding`.
    pub fn bind(self, held: Held, definition: Symbol<P>, name: Str<P>) -> Result<()> {
        let (object, definer) = (self.object, definition.object);
        self.platform.observe(Event::Bound { from: object, to: definer, name });
        object.linker().trace(Trace::BINDINGS, Text::TraceBinding, object.path(), definer.path(), name);
        if definer.is_permanent() || definer == object { Ok(()) } else { self.hold(held, definer) }
    }

    #[inline(never)] // Keeps the rare part out of `bind`.
    fn hold(self, held: Held, definer: Object<P>) -> Result<()> {
        if chain(self.bindings_cell(), Binding::next_cell).any(|binding| binding.definer() == definer) {
            return Ok(());
        }
        let binding = Binding::new(self.platform, self.object.allocate(held, Binding::<P>::SIZE)?.get());
        binding.set_definer(definer);
        binding.set_next(self.bindings());
        self.set_bindings(Some(binding));
        self.object.linker().note_change();
        Ok(())
    }

    /// As [`Links::bind`], where nothing can be allocated. This object then holds every object that is held so.
    #[cold]
    pub(super) fn hold_unlisted(self, _: Held, definer: Object<P>) {
        let is_new = !self.holds_unlisted() || !Self::of(definer).is_held_unlisted();
        if is_new && !definer.is_permanent() && definer != self.object {
            self.set_holds_unlisted(true);
            Self::of(definer).set_is_held_unlisted(true);
            self.object.linker().note_change();
        }
    }

    /// Forgets every other object. Doing so twice is harmless.
    pub fn disconnect(self, held: Held) {
        self.free_scope(held);
        self.leave_group(held);
        while let Some(binding) = self.bindings() {
            self.set_bindings(binding.next());
            self.object.free(held, binding.place(), Binding::<P>::SIZE);
        }
    }
}
