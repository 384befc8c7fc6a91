//! Giving back all that objects hold.

use super::uses::Uses;
use crate::handles::{Linker, Object};
use crate::link::{Links, Marks};
use crate::load::Image;
use crate::platform::Platform;
use crate::process::{Change, Held, Life};
use crate::texts::Text;
use crate::tls::Block;

/// Frees everything that refers to other objects or to threads. Doing so twice is harmless.
fn disconnect<P: Platform>(held: Held, object: Object<P>) {
    Image::of(object).disconnect(held);
    Links::of(object).disconnect(held);
    Block::of(object).release(held);
}

fn release<P: Platform>(held: Held, object: Object<P>) {
    object.linker().remove_from_chain(held, object);
    disconnect(held, object);
    Links::of(object).free_descriptors(held, 0);
    Image::of(object).release(held);
}

/// Undoes a failed dlopen: removes every object after `last_old`, and the descriptors that they had older ones make.
#[cold]
pub fn release_after<P: Platform>(held: Held, last_old: Object<P>) {
    let linker = last_old.linker();
    let Some(first_serial) = last_old.next().map(Object::serial) else { return };
    linker.announce(held, Change::None);
    linker.announce(held, Change::Delete);
    while let Some(object) = linker.last().filter(|last| *last != last_old) {
        release(held, object);
    }
    linker.objects().for_each(|object| Links::of(object).free_descriptors(held, first_serial));
}

/// Unloads the objects that the last marking did not reach.
pub fn release_unused<P: Platform>(linker: Linker<P>, held: Held) {
    let is_gone = |object: Object<P>| !Links::of(object).is(Marks::IN_USE);
    for object in linker.objects() {
        if is_gone(object) {
            object.step_to(held, Life::Closed);
            linker.remove_global(held, object);
            disconnect(held, object);
        }
        if Links::of(object).group().is_some_and(is_gone) {
            Links::of(object).leave_group(held);
        }
        if Image::of(object).loaded_by().is_some_and(is_gone) {
            Image::of(object).forget_requester(held);
        }
    }
    release_closed(linker, held);
}

/// Unmaps the closed objects that no `dl_iterate_phdr` callback is looking at.
pub fn release_closed<P: Platform>(linker: Linker<P>, held: Held) {
    let mut next = linker.loader().next();
    while let Some(object) = next {
        next = object.next();
        if object.has_reached(Life::Closed) && Uses::of(object).pins() == 0 {
            linker.announce(held, Change::Delete);
            Image::of(object).trace(Text::TraceUnloaded);
            release(held, object);
        }
    }
    linker.announce(held, Change::None);
}
