//! The order of initialisers and finalisers, which is glibc's: a depth-first walk from the last object to the
//! first. It needs neither recursion nor memory, since neither dlclose nor exit may fail.

use super::init::initialise;
use super::links::{Binding, Links};
use super::walk::{Visit, begin_walk};
use crate::addr::Ram;
use crate::diagnostics::Result;
use crate::handles::{Linker, Object};
use crate::libc::uclibc::Libc;
use crate::load::Image;
use crate::platform::Platform;
use crate::process::{Guard, Held};
use crate::support::{Array, chain};

/// Builds a list through `next_sorted` in which each object comes before those it needs.
struct Sorter<P> {
    stamp: u32,
    first: Option<Object<P>>,
    follows_bindings: bool,
}

impl<P: Platform> Sorter<P> {
    fn new(linker: Linker<P>, held: Held, follows_bindings: bool) -> Self {
        Self { stamp: begin_walk(linker, held), first: None, follows_bindings }
    }

    fn visit(&mut self, root: Object<P>) {
        let mut current = self.descend(None, root);
        while let Some(object) = current {
            current = match self.next_edge(object) {
                Some(needed) => self.descend(current, needed),
                None => {
                    Visit::of(object).set_next_sorted(self.first.replace(object));
                    Visit::of(object).link()
                }
            };
        }
    }

    /// Returns the object to go on with.
    fn descend(&self, parent: Option<Object<P>>, child: Object<P>) -> Option<Object<P>> {
        let visit = Visit::of(child);
        if visit.stamp() == self.stamp {
            return parent;
        }
        visit.set_stamp(self.stamp);
        visit.set_link(parent);
        visit.set_cursor(0);
        Some(child)
    }

    fn next_edge(&self, object: Object<P>) -> Option<Object<P>> {
        let (image, index) = (Image::of(object), Visit::of(object).cursor());
        Visit::of(object).set_cursor(index + 1);
        match index.checked_sub(image.needed_count()) {
            None => image.needed().cell(index).get(),
            Some(_) if !self.follows_bindings => None,
            Some(index) => Some(
                chain(Links::of(object).bindings_cell(), Binding::next_cell).nth(index as usize)?.definer(),
            ),
        }
    }

    fn visit_backwards_from(&mut self, mut next: Option<Object<P>>) {
        while let Some(object) = next {
            self.visit(object);
            next = object.previous();
        }
    }

    /// Returns the list with `leader` at its front, which decides a cycle that it is part of.
    fn finish(self, leader: Object<P>) -> Object<P> {
        if let Some(first) = self.first.filter(|first| *first != leader) {
            Visit::of(first).next_sorted_cell().unlink(leader, |each| Visit::of(each).next_sorted_cell());
            Visit::of(leader).set_next_sorted(Some(first));
        }
        leader
    }
}

/// Objects in the order of their initialisers. It is a copy, since a constructor's dlopen sorts again.
#[derive(Clone, Copy)]
pub struct Schedule {
    list: Ram,
    count: u32,
}

impl Schedule {
    pub const EMPTY: Self = Self { list: Ram::NULL, count: 0 };

    /// For `root` and all it needs; for the program, for every object.
    pub fn of<P: Platform>(held: Held, root: Object<P>) -> Result<Self> {
        let (linker, links) = (root.linker(), Links::of(root));
        let (mut sorter, mut count) = (Sorter::new(linker, held, false), links.scope_count());
        if root == linker.program() {
            count = linker.object_count();
            // Constructors use libc whether or not their files say so.
            if let Some(libc) = Libc::of(linker).object() {
                sorter.visit(libc);
            }
            sorter.visit_backwards_from(linker.last());
        } else {
            (0..count).rev().for_each(|index| sorter.visit(links.scope().cell(index).get()));
        }
        let schedule = Self { list: root.allocate(held, count * 4)?.get(), count };
        let mut next = Some(sorter.finish(root));
        while let Some(object) = next.filter(|_| count != 0) {
            count -= 1;
            schedule.objects(root.platform).cell(count).set(object);
            next = Visit::of(object).next_sorted();
        }
        Ok(schedule)
    }

    fn objects<P: Platform>(self, platform: P) -> Array<P, Object<P>> {
        Array::at(platform, self.list, self.count)
    }

    /// Also frees it.
    pub fn run<P: Platform>(self, linker: Linker<P>, guard: &mut Guard) {
        self.objects(linker.platform).for_each(|object| initialise(guard, object));
        self.free(linker, guard.held());
    }

    pub fn free<P: Platform>(self, linker: Linker<P>, held: Held) {
        linker.free(held, self.list, self.count * 4);
    }
}

/// Every object in the order of finalisers, from `leader` on. An object goes before those it is bound to, unless
/// DT_NEEDED says otherwise. The order lasts until an object is opened or closed.
pub fn for_finalisers<P: Platform>(
    held: Held,
    leader: Object<P>,
) -> impl Iterator<Item = Object<P>> + use<P> {
    sort_for_finalisers(held, leader);
    let mut previous: Option<Object<P>> = None;
    core::iter::from_fn(move || {
        previous = previous.map_or(Some(leader), |object| Visit::of(object).next_sorted());
        previous
    })
}

fn sort_for_finalisers<P: Platform>(held: Held, leader: Object<P>) {
    let linker = leader.linker();
    let mut sorter = Sorter::new(linker, held, true);
    sorter.visit_backwards_from(linker.last());
    if linker.last().is_some_and(|last| !last.is_permanent()) {
        let (mut reversed, mut next) = (None, sorter.first);
        while let Some(object) = next {
            Visit::of(object).set_next_presorted(reversed.replace(object));
            next = Visit::of(object).next_sorted();
        }
        sorter = Sorter::new(linker, held, false);
        while let Some(object) = reversed {
            sorter.visit(object);
            reversed = Visit::of(object).next_presorted();
        }
    }
    sorter.finish(leader);
}
