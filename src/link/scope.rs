//! Making scopes: the lists of objects that a reference may bind to.
//!
//! A signal handler may look something up in the middle of any change here, so each is published by its last store.

use super::links::{Links, Marks};
use super::walk::{Visit, begin_walk};
use crate::addr::Ram;
use crate::diagnostics::Result;
use crate::handles::Object;
use crate::load::Image;
use crate::platform::Platform;
use crate::process::{Held, Traits};
use crate::support::{Array, in_order};

/// Filters of filters go no deeper, which also ends a circle of them.
const DEEPEST_FILTER: u32 = 8;

pub fn make_global<P: Platform>(held: Held, object: Object<P>) {
    place_in_order(object, Object::is_global, |each| object.linker().append_global(held, each));
}

/// Adds an object to a scope, after those that must come first there.
///
/// A filter follows its filtees. libc follows the loader, whose dl functions then hide libc's, from libc too, while
/// a program or a preloaded library can still wrap them.
fn place_in_order<P: Platform>(
    object: Object<P>,
    is_placed: impl Fn(Object<P>) -> bool,
    mut place: impl FnMut(Object<P>),
) {
    loop {
        let mut next = object;
        for _ in 0..DEEPEST_FILTER {
            match Image::of(next).filtees().flatten().find(|each| *each != next && !is_placed(*each)) {
                Some(filtee) => next = filtee,
                None => break,
            }
        }
        if next.has(Traits::LIBC) {
            place(object.linker().loader());
        }
        place(next);
        if next == object {
            return;
        }
    }
}

impl<P: Platform> Links<P> {
    /// For an object that the dlopen of `root` has loaded.
    pub fn join_group(self, _: Held, root: Object<P>, is_deep: bool) {
        self.set_group(Some(root));
        if is_deep {
            self.mark(Marks::DEEP_BIND);
        }
    }

    pub fn leave_group(self, _: Held) {
        self.set_group(None);
    }

    /// Lists this object and all it needs, breadth first.
    pub fn build_scope(self, held: Held) -> Result<()> {
        let mut queue =
            Queue { stamp: begin_walk(self.object.linker(), held), first: None, last: None, count: 0 };
        queue.add(self.object);
        let mut next = queue.first;
        while let Some(object) = next {
            Image::of(object).needed().flatten().for_each(|needed| queue.add(needed));
            next = Visit::of(object).link();
        }
        let list = self.object.allocate(held, queue.count * 4)?.get();
        let members: Array<P, Object<P>> = Array::at(self.platform, list, queue.count);
        let (mut index, mut next) = (0, queue.first);
        while let Some(object) = next {
            members.cell(index).set(object);
            (index, next) = (index + 1, Visit::of(object).link());
        }
        self.set_scope_list(list);
        in_order();
        self.set_scope_count(queue.count);
        Ok(())
    }

    pub fn free_scope(self, held: Held) {
        let size = self.scope_count() * 4;
        self.set_scope_count(0);
        in_order();
        self.object.free(held, self.scope_list(), size);
        self.set_scope_list(Ram::NULL);
    }
}

/// Objects linked through their visits, each once.
struct Queue<P> {
    stamp: u32,
    first: Option<Object<P>>,
    last: Option<Object<P>>,
    count: u32,
}

impl<P: Platform> Queue<P> {
    fn add(&mut self, object: Object<P>) {
        let stamp = self.stamp;
        place_in_order(object, |each| Visit::of(each).stamp() == stamp, |each| self.add_one(each));
    }

    fn add_one(&mut self, object: Object<P>) {
        let visit = Visit::of(object);
        if visit.stamp() != self.stamp {
            visit.set_stamp(self.stamp);
            visit.set_link(None);
            match self.last.replace(object) {
                Some(last) => Visit::of(last).set_link(Some(object)),
                None => self.first = Some(object),
            }
            self.count += 1;
        }
    }
}
