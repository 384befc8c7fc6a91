//! Which definition a reference means.

use super::index::Index;
use super::links::{Links, Marks};
use crate::elf::{Flags, Query, Symbol};
use crate::handles::Object;
use crate::load::Image;
use crate::platform::Platform;
use crate::process::{Held, Life};

impl<P: Platform> Links<P> {
    /// The definition that a reference from this object means.
    pub fn look_up(self, held: Held, query: &mut Query<P>) -> Option<Symbol<P>> {
        let first = Index::of(self.object.linker()).begin_lookup(query);
        if self.elf().is(Flags::SYMBOLIC)
            && let found @ Some(_) = self.elf().find(query)
        {
            return found;
        }
        if self.is(Marks::DEEP_BIND)
            && let found @ Some(_) = self.find_locally(held, query)
        {
            return found;
        }
        match first.and_then(|first| first.find_in_globals(held, query)) {
            None if !self.object.is_permanent() => self.find_locally(held, query),
            found => found,
        }
    }

    /// The first definition in this object's own scope; with `after`, the first one after that object.
    pub fn find_in_scope(self, _: Held, query: &mut Query<P>, after: Option<Object<P>>) -> Option<Symbol<P>> {
        let mut members = self.scope();
        if let Some(after) = after {
            members.find(|member| *member == after)?;
        }
        members.find_map(|member| member.elf().find_if_likely(query))
    }

    fn includes(self, member: Object<P>) -> bool {
        self.scope().any(|each| each == member)
    }

    /// Looks in the scope of every opened object that this one is part of.
    fn find_locally(self, held: Held, query: &mut Query<P>) -> Option<Symbol<P>> {
        // A group that dlclose has ended is gone, except for the members that are going with it.
        let is_usable = |root: &Object<P>| !root.has_reached(Life::Ended) || !self.is(Marks::IN_USE);
        let mut find_in = |root: Object<P>| Self::of(root).find_in_scope(held, query, None);
        if let found @ Some(_) = self.group().filter(is_usable).and_then(&mut find_in) {
            return found;
        } else if !self.object.has_reached(Life::Ready) {
            return None;
        }
        for root in self.object.linker().objects() {
            if Some(root) != self.group()
                && is_usable(&root)
                && Self::of(root).includes(self.object)
                && let found @ Some(_) = find_in(root)
            {
                return found;
            }
        }
        // It may have outlived all of them.
        self.elf()
            .find(query)
            .or_else(|| Image::of(self.object).needed().find_map(|needed| needed?.elf().find(query)))
    }

    /// What RTLD_NEXT means to this object.
    pub fn find_next(self, held: Held, query: &mut Query<P>) -> Option<Symbol<P>> {
        if self.object.is_permanent() {
            return self.object.next_global()?.find_in_globals(held, query);
        }
        let includes_this = |root: &Object<P>| Self::of(*root).includes(self.object);
        let root = self
            .group()
            .filter(includes_this)
            .or_else(|| self.object.linker().objects().find(includes_this))?;
        Self::of(root).find_in_scope(held, query, Some(self.object))
    }
}
