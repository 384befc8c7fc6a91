//! Marking the objects that are in use: those that some given ones need or are bound to.

use super::links::{Binding, Links, Marks};
use super::walk::Visit;
use crate::handles::{Linker, Object};
use crate::load::Image;
use crate::platform::Platform;
use crate::process::Held;
use crate::support::chain;

pub struct Reach<'a, P> {
    _held: Held<'a>,
    /// Marked objects whose edges are still to be followed.
    pending: Option<Object<P>>,
}

impl<'a, P: Platform> Reach<'a, P> {
    pub fn begin(linker: Linker<P>, held: Held<'a>) -> Self {
        linker.objects().for_each(|object| Links::of(object).unmark(Marks::IN_USE));
        Self { _held: held, pending: None }
    }

    /// Marks `root` and all that it leads to.
    pub fn mark_from(&mut self, root: Object<P>) {
        self.enlist(root);
        while let Some(object) = self.pending {
            let links = Links::of(object);
            self.pending = Visit::of(object).link();
            Image::of(object).needed().flatten().for_each(|needed| self.enlist(needed));
            chain(links.bindings_cell(), Binding::next_cell)
                .for_each(|binding| self.enlist(binding.definer()));
            if links.holds_unlisted() {
                let held = object.linker().objects().filter(|each| Links::of(*each).is_held_unlisted());
                held.for_each(|each| self.enlist(each));
            }
        }
    }

    fn enlist(&mut self, object: Object<P>) {
        if !Links::of(object).is(Marks::IN_USE) {
            Links::of(object).mark(Marks::IN_USE);
            Visit::of(object).set_link(self.pending.replace(object));
        }
    }
}
