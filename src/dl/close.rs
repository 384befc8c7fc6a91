//! `dlclose`: whatever can no longer be reached from an open object is finalised, and then unmapped.

use super::FAILURE;
use crate::debugger::Change;
use crate::link::Binding;
use crate::linker::Mode;
use crate::support::chain;
use crate::{Linker, Object, Platform, State, Text};

impl<P: Platform> Linker<P> {
    pub fn dlclose(self, handle: u32) -> u32 {
        self.lock();
        let closed = self.with_load_lock(|| {
            let object = self.object_of(handle, Text::Dlclose)?;
            // As in glibc, closing what can never be unloaded always succeeds.
            if object.open_count() == 0 && !object.is(State::NO_DELETE) || self.is_interrupted() {
                return Err(self.refuse_handle(handle, Text::Dlclose));
            }
            self.close(object);
            Ok(0)
        });
        self.leave_with(closed, FAILURE)
    }

    /// Both locks are held on entry and on return.
    #[inline(never)]
    pub(super) fn close(self, object: Object<P>) {
        object.set_open_count(object.open_count().saturating_sub(1));
        self.enter(Mode::CHANGED);
        // Inside a destructor, the outer call will see the change.
        if object.is_anchor() || self.is(Mode::COLLECTING) {
            return;
        }
        self.collect(object);
    }

    /// Finalises and unloads all that is unused, beginning with `leader` if that is part of a circle.
    #[inline(never)]
    pub(crate) fn collect(self, mut leader: Object<P>) {
        self.enter(Mode::COLLECTING);
        loop {
            self.mark_objects_in_use();
            if self.run_finalisers(leader, State::IN_USE) {
                break;
            }
            leader = self.program();
        }
        self.leave(Mode::COLLECTING);
        self.unload_unused();
    }

    #[inline(never)]
    fn mark_objects_in_use(self) {
        let (mut pending, mut awaits_threads) = (None, false);
        for object in self.objects() {
            object.unmark(State::IN_USE);
            awaits_threads |= object.thread_destructors() != 0;
            if object.is_anchor() {
                object.enlist(&mut pending);
            }
        }
        self.mark_from(pending.take());
        if awaits_threads {
            for object in self.objects().filter(|object| object.thread_destructors() != 0) {
                if object.state() & (State::PRIVATE | State::IN_USE) == State::PRIVATE {
                    object.mark(State::RETIRED);
                }
                object.enlist(&mut pending);
            }
            self.mark_from(pending);
        }
    }

    #[inline(never)]
    fn mark_from(self, mut pending: Option<Object<P>>) {
        while let Some(object) = pending {
            pending = object.walk_link();
            object.needed().flatten().for_each(|needed| needed.enlist(&mut pending));
            chain(object.bindings_cell(), Binding::next_cell)
                .for_each(|binding| binding.definer().enlist(&mut pending));
            if object.holds_unlisted() {
                self.objects()
                    .filter(|each| each.is_held_unlisted())
                    .for_each(|held| held.enlist(&mut pending));
            }
        }
    }

    #[inline(never)]
    fn unload_unused(self) {
        let is_gone = |object: &Object<P>| !object.is(State::IN_USE);
        for object in self.objects() {
            if is_gone(&object) {
                object.mark(State::CLOSED);
                self.remove_global(object);
                object.disconnect();
            } else {
                object.set_group(object.group().filter(|group| !is_gone(group)));
                object.set_loaded_by(object.loaded_by().filter(|loader| !is_gone(loader)));
            }
        }
        self.release_closed();
    }

    /// Unmaps the closed objects that no `dl_iterate_phdr` callback is looking at.
    #[inline(never)]
    pub(super) fn release_closed(self) {
        let mut next = self.loader().next();
        while let Some(object) = next {
            next = object.next();
            if object.is(State::CLOSED) && object.pins() == 0 {
                self.announce(Change::Delete);
                object.trace_library(Text::TraceUnloaded);
                self.remove_from_chain(object);
                object.release();
                self.enter(Mode::CHANGED);
            }
        }
        self.announce(Change::None);
    }
}

impl<P: Platform> Object<P> {
    /// Whether it stays whatever refers to it.
    #[inline(always)]
    pub(super) fn is_anchor(self) -> bool {
        self.open_count() != 0 || self.is(State::PERMANENT | State::NO_DELETE)
    }

    #[inline(never)]
    fn enlist(self, pending: &mut Option<Self>) {
        if !self.is(State::IN_USE) {
            self.mark(State::IN_USE);
            self.set_walk_link(pending.replace(self));
        }
    }
}
