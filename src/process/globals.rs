//! The global scope: the objects that every lookup tries, in order.

use super::locks::{Held, Starting};
use crate::elf::{Query, Symbol};
use crate::handles::{Linker, Object};
use crate::platform::Platform;
use crate::support::{chain, fields, in_order};
use crate::texts::Text;

fields! {
    Linker in linker::GLOBALS {
        last_global: Object<P>,
        last_permanent_global: Object<P>,
    }
}

fields! {
    Object in object::GLOBAL {
        pub(crate) next_global: Option<Object<P>>,
        pub(crate) is_global: bool,
    }
}

impl<P: Platform> Linker<P> {
    /// The global scope, in search order.
    pub fn globals(self) -> impl Iterator<Item = Object<P>> {
        chain(self.first_cell(), Object::next_global_cell)
    }

    pub(crate) fn begin_globals(self, _: Starting) {
        self.program().set_is_global(true);
        self.set_last_global(self.program());
    }

    /// Those that are global now stay so, in this order.
    pub(crate) fn seal_globals(self, _: Starting) {
        self.set_last_permanent_global(self.last_global());
    }

    pub(crate) fn append_global(self, _: Held, object: Object<P>) {
        if !object.is_global() {
            object.set_is_global(true);
            self.last_global().set_next_global(Some(object));
            self.set_last_global(object);
        }
    }

    pub(crate) fn remove_global(self, _: Held, object: Object<P>) {
        if !object.is_global() {
            return;
        }
        let Some(before) = self.globals().find(|each| each.next_global() == Some(object)) else { return };
        before.set_next_global(object.next_global());
        if self.last_global() == object {
            self.set_last_global(before);
        }
        in_order();
        object.set_next_global(None);
        object.set_is_global(false);
    }

    /// A symbol that the loader itself has to know about.
    pub(crate) fn find_global(self, held: Held, name: Text) -> Option<Symbol<P>> {
        self.program().find_in_globals(held, &mut Query::known(self.platform, name))
    }

    /// The one lookup that needs no lock. It stops before any link that could change.
    pub(crate) fn find_in_permanent_globals(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        let mut object = self.program();
        loop {
            if let found @ Some(_) = object.elf().find_if_likely(query) {
                return found;
            }
            object =
                if object == self.last_permanent_global() { return None } else { object.next_global()? };
        }
    }
}

impl<P: Platform> Object<P> {
    /// The first definition in the global scope, from this object on.
    pub(crate) fn find_in_globals(mut self, _: Held, query: &mut Query<P>) -> Option<Symbol<P>> {
        loop {
            if self.elf().may_define(query)
                && let found @ Some(_) = self.elf().find_inline(query)
            {
                return found;
            }
            self = self.next_global()?;
        }
    }
}
