//! The order of initialisers and finalisers, which is glibc's: a depth-first walk from the last object to the
//! first. It needs neither recursion nor memory, since neither dlclose nor exit may fail.

use super::Binding;
use crate::support::{Array, Word, chain};
use crate::{Linker, Object, Platform, Result, State};

/// Builds a list through `next_sorted` in which each object comes before those it needs.
struct Sorter<P> {
    stamp: u32,
    first: Option<Object<P>>,
    follows_bindings: bool,
}

impl<P: Platform> Sorter<P> {
    fn new(linker: Linker<P>, follows_bindings: bool) -> Self {
        Self { stamp: linker.begin_walk(), first: None, follows_bindings }
    }

    #[inline(never)]
    fn visit(&mut self, root: Object<P>) {
        let mut current = self.descend(None, root);
        while let Some(object) = current {
            current = match self.next_edge(object) {
                Some(needed) => self.descend(current, needed),
                None => {
                    object.set_next_sorted(self.first.replace(object));
                    object.walk_link()
                }
            };
        }
    }

    /// Returns the object to go on with.
    #[inline(always)]
    fn descend(&self, parent: Option<Object<P>>, child: Object<P>) -> Option<Object<P>> {
        if child.stamp() == self.stamp {
            return parent;
        }
        child.set_stamp(self.stamp);
        child.set_walk_link(parent);
        child.set_walk_cursor(0);
        Some(child)
    }

    #[inline(always)]
    fn next_edge(&self, object: Object<P>) -> Option<Object<P>> {
        let index = object.walk_cursor();
        object.set_walk_cursor(index + 1);
        match index.checked_sub(object.needed_count()) {
            None => object.needed().cell(index).get(),
            Some(_) if !self.follows_bindings => None,
            Some(index) => {
                Some(chain(object.bindings_cell(), Binding::next_cell).nth(index as usize)?.definer())
            }
        }
    }

    #[inline(never)]
    fn visit_backwards_from(&mut self, mut next: Option<Object<P>>) {
        while let Some(object) = next {
            self.visit(object);
            next = object.previous();
        }
    }

    /// Returns the list with `leader` at its front, which decides a cycle that it is part of.
    #[inline(never)]
    fn finish(self, leader: Object<P>) -> Object<P> {
        if let Some(first) = self.first.filter(|first| *first != leader) {
            first.next_sorted_cell().unlink(leader, Object::next_sorted_cell);
            leader.set_next_sorted(Some(first));
        }
        leader
    }
}

/// Objects in the order of their initialisers. It is a copy, since a constructor's dlopen sorts again.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub(super) list: u32,
    pub(super) count: u32,
}

impl Schedule {
    pub const EMPTY: Self = Self { list: 0, count: 0 };

    pub fn free<P: Platform>(self, linker: Linker<P>) {
        linker.heap().free(self.list, self.count * 4);
    }
}

impl<P: Platform> Linker<P> {
    /// The initialisation order of `root` and all it needs; for the program, of every object.
    #[inline(never)]
    pub(crate) fn schedule(self, root: Object<P>) -> Result<Schedule> {
        let mut sorter = Sorter::new(self, false);
        let mut count = root.scope_count();
        if root == self.program() {
            count = self.object_count();
            // Constructors use libc whether or not their files say so.
            if let Some(libc) = self.libc() {
                sorter.visit(libc);
            }
            sorter.visit_backwards_from(self.last());
        } else {
            (0..count).rev().for_each(|index| sorter.visit(root.scope().cell(index).get()));
        }
        let schedule = Schedule { list: root.allocate(count * 4)?.get(), count };
        let list: Array<P, u32> = Array::at(self.platform, schedule.list, count);
        let mut next = Some(sorter.finish(root));
        while let Some(object) = next.filter(|_| count != 0) {
            count -= 1;
            list.cell(count).set(object.to_word());
            next = object.next_sorted();
        }
        Ok(schedule)
    }

    /// Links every object through `next_sorted` in the order of finalisers, and returns `leader`, the first.
    /// An object goes before those it is bound to, unless DT_NEEDED says otherwise.
    #[inline(never)]
    pub(crate) fn sort_for_finalisers(self, leader: Object<P>) -> Object<P> {
        let mut sorter = Sorter::new(self, true);
        sorter.visit_backwards_from(self.last());
        if self.last().is_some_and(|last| !last.is(State::PERMANENT)) {
            let (mut reversed, mut next) = (None, sorter.first);
            while let Some(object) = next {
                object.set_next_presorted(reversed.replace(object));
                next = object.next_sorted();
            }
            sorter = Sorter::new(self, false);
            while let Some(object) = reversed {
                sorter.visit(object);
                reversed = object.next_presorted();
            }
        }
        sorter.finish(leader)
    }
}
