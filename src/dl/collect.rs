//! `dlclose` and exit. Whatever can no longer be reached from an open object is finalised, and then unmapped.

use super::error::{FAILURE, answer};
use super::handlers::run_exit_handlers;
use super::release::release_unused;
use super::uses::{Uses, object_of, refuse_handle};
use crate::handles::{Linker, Object};
use crate::link::{Links, Marks, Reach, init, order};
use crate::load::Image;
use crate::platform::Platform;
use crate::process::{Guard, Held, Life, LoadLock, Loading, Traits};
use crate::support::{fields, part};
use crate::texts::Text;

part! { pub struct Collector(linker: Linker); }

fields! {
    Collector in linker::COLLECTOR {
        /// Finalisers are running, and whoever runs them will unload what they close.
        is_busy: bool,
        /// Something has become unused while the load lock was taken.
        is_due: bool,
    }
}

pub fn dlclose<P: Platform>(linker: Linker<P>, handle: u32) -> u32 {
    answer(linker, FAILURE, |guard| {
        with_load_lock(linker, guard, |guard, loading| {
            let object = object_of(linker, guard.held(), handle, Text::Dlclose)?;
            // As in glibc, closing what can never be unloaded always succeeds.
            if Uses::of(object).open_count() == 0 && !object.has(Traits::NO_DELETE) || linker.is_interrupted()
            {
                return Err(refuse_handle(linker, handle, Text::Dlclose));
            }
            close(guard, loading, object);
            Ok(0)
        })
    })
}

pub fn close<P: Platform>(guard: &mut Guard, loading: Loading, object: Object<P>) {
    let (uses, collector) = (Uses::of(object), Collector::of(object.linker()));
    uses.set_open_count(uses.open_count().saturating_sub(1));
    collector.linker.note_change();
    // Inside a destructor, the outer call will see the change.
    if !uses.is_anchor() && !collector.is_busy() {
        collector.collect(guard, loading, object);
    }
}

/// Finalises every library, opened ones included. Nothing is unmapped meanwhile, since other threads may still be
/// running. All stays usable, because the caller may be a child of `vfork`, whose parent goes on in this same memory.
pub fn finalise_all<P: Platform>(linker: Linker<P>, guard: &mut Guard) {
    with_load_lock(linker, guard, |guard, loading| {
        let collector = Collector::of(linker);
        let was_busy = collector.is_busy();
        collector.set_is_busy(true);
        while !collector.run_finalisers(guard, loading, linker.program(), true) {}
        collector.set_is_busy(was_busy);
        linker.note_change();
    });
}

/// Runs `action` with the load lock too, and then unloads whatever became unused meanwhile.
pub fn with_load_lock<P: Platform, T>(
    linker: Linker<P>,
    guard: &mut Guard,
    action: impl FnOnce(&mut Guard, Loading) -> T,
) -> T {
    let lock = take_load_lock(linker, guard);
    let result = action(guard, lock.loading());
    Collector::of(linker).let_go(guard, lock);
    result
}

fn take_load_lock<P: Platform>(linker: Linker<P>, guard: &mut Guard) -> LoadLock {
    linker.take_load_lock(guard)
}

/// Unloads what has become unused: now, or else when the load lock is let go. Its holder may be waiting for this
/// thread to end.
pub(super) fn collect_without_waiting<P: Platform>(linker: Linker<P>, guard: &mut Guard) {
    Collector::of(linker).set_is_due(true);
    if let Some(lock) = linker.try_load_lock() {
        Collector::of(linker).let_go(guard, lock);
    }
}

impl<P: Platform> Collector<P> {
    fn let_go(self, guard: &mut Guard, lock: LoadLock) {
        let linker = self.linker;
        // A destructor would overwrite a message that is on its way up.
        while self.is_due()
            && lock.is_outermost
            && !self.is_busy()
            && !linker.log().has_error()
            && !linker.is_interrupted()
        {
            self.collect(guard, lock.loading(), linker.program());
        }
        linker.release_load_lock(lock);
    }

    /// Finalises and unloads all that is unused, beginning with `leader` if that is part of a circle.
    fn collect(self, guard: &mut Guard, loading: Loading, mut leader: Object<P>) {
        self.set_is_busy(true);
        loop {
            self.mark_objects_in_use(guard.held());
            if self.run_finalisers(guard, loading, leader, false) {
                break;
            }
            leader = self.linker.program();
        }
        self.set_is_busy(false);
        release_unused(self.linker, guard.held());
    }

    fn mark_objects_in_use(self, held: Held) {
        let (mut reach, all) = (Reach::begin(self.linker, held), || self.linker.objects().map(Uses::of));
        all().filter(|uses| uses.is_anchor()).for_each(|uses| reach.mark_from(uses.object));
        for uses in all().filter(|uses| uses.thread_destructors() != 0) {
            if uses.object.has(Traits::PRIVATE) && !Links::of(uses.object).is(Marks::IN_USE) {
                uses.set_is_retired(true);
            }
            reach.mark_from(uses.object);
        }
    }

    /// Finalises the objects that are not in use, or at exit all. Returns false, with some still to do, if a
    /// finaliser opened, closed or bound something, since the order may then be another.
    fn run_finalisers(self, guard: &mut Guard, _: Loading, leader: Object<P>, is_exit: bool) -> bool {
        let linker = self.linker;
        linker.forget_change(guard.held());
        self.set_is_due(false);
        for object in order::for_finalisers(guard.held(), leader) {
            if object == linker.program() || (!is_exit && Links::of(object).is(Marks::IN_USE)) {
                continue;
            }
            if object.step_to(guard.held(), Life::Finalising) {
                finalise(guard, object);
            }
            // The finalisers may have run long ago, at the exit of a child.
            if !is_exit && object.step_to(guard.held(), Life::Ended) {
                end(guard, object);
            }
            if linker.has_changed() || self.is_due() {
                return false;
            }
        }
        true
    }
}

fn finalise<P: Platform>(guard: &mut Guard, object: Object<P>) {
    Image::of(object).trace(Text::TraceFini);
    init::run_fini_array(guard, object);
    run_exit_handlers(guard, object);
    init::call(guard, object, object.elf().fini());
}

/// Follows the finalisers of an object that is to be unloaded. From here on, no other object's lookup finds it.
fn end<P: Platform>(guard: &mut Guard, object: Object<P>) {
    object.linker().remove_global(guard.held(), object);
    run_exit_handlers(guard, object);
    // Linked statically, libstdc++ has a pool for exceptions that nothing else frees.
    init::call(guard, object, object.elf().known_function(Text::FreeCxxPool));
}
