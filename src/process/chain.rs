//! Every object, in load order. This is the `link_map` chain that debuggers walk.

use super::locks::Held;
use crate::addr::Addr;
use crate::handles::{Linker, Object};
use crate::platform::Platform;
use crate::support::{chain, fields};

fields! {
    Linker in linker::CHAIN {
        /// `r_debug` has it too, but is further to reach.
        first: Option<Object<P>>,
        pub(crate) last: Option<Object<P>>,
        pub(crate) object_count: u32,
    }
}

fields! {
    Object in object::CHAIN {
        pub next: Option<Object<P>>,
        pub previous: Option<Object<P>>,
    }
}

impl<P: Platform> Linker<P> {
    /// Every object, in load order.
    pub fn objects(self) -> impl Iterator<Item = Object<P>> {
        chain(self.first_cell(), Object::next_cell)
    }

    pub(crate) fn append_to_chain(self, _: Held, object: Object<P>) {
        object.set_previous(self.last());
        match self.last() {
            Some(last) => last.set_next(Some(object)),
            None => {
                self.set_first(Some(object));
                self.set_debug_map(Some(object));
            }
        }
        self.set_last(Some(object));
        self.set_object_count(self.object_count() + 1);
    }

    /// The program is never removed, so there is always a previous object.
    pub(crate) fn remove_from_chain(self, _: Held, object: Object<P>) {
        let Some(previous) = object.previous() else { return };
        previous.set_next(object.next());
        match object.next() {
            Some(next) => next.set_previous(Some(previous)),
            None => self.set_last(Some(previous)),
        }
        self.set_object_count(self.object_count() - 1);
        self.note_change();
    }

    /// The loaded object that has a run-time address in one of its segments.
    pub(crate) fn object_holding(self, _: Held, address: Addr) -> Option<Object<P>> {
        self.objects().find(|object| object.elf().segment_holding(address).is_some())
    }

    /// The object that a call came from; the program if the code is in none.
    pub(crate) fn caller_at(self, held: Held, return_address: Addr) -> Object<P> {
        self.object_holding(held, return_address).unwrap_or(self.program())
    }

    /// The first permanent object that will do. These never change, so this needs no lock.
    pub(crate) fn find_permanent(self, will_do: impl Fn(Object<P>) -> bool) -> Option<Object<P>> {
        let mut object = self.program();
        while !will_do(object) {
            object = if object == self.loader() { return None } else { object.next()? };
        }
        Some(object)
    }
}

impl<P: Platform> Object<P> {
    /// This object and those loaded after it.
    pub(crate) fn and_later(self) -> impl Iterator<Item = Object<P>> {
        let mut previous: Option<Self> = None;
        core::iter::from_fn(move || {
            previous = Some(match previous {
                None => self,
                Some(object) => object.next()?,
            });
            previous
        })
    }
}
