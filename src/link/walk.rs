//! Scratch words for walks over the objects, so that they need neither recursion nor memory.

use crate::handles::{Linker, Object};
use crate::platform::Platform;
use crate::process::Held;
use crate::support::{fields, part};

part! { pub struct Walks(linker: Linker); }

fields! { Walks in linker::WALK { latest_stamp: u32, } }

part! { pub struct Visit(object: Object); }

fields! {
    Visit in object::WALK {
        pub(super) stamp: u32,
        pub(super) link: Option<Object<P>>,
        pub(super) cursor: u32,
        pub(super) next_sorted: Option<Object<P>>,
        pub(super) next_presorted: Option<Object<P>>,
    }
}

/// Starts a walk; an object is visited when its stamp is the result.
pub fn begin_walk<P: Platform>(linker: Linker<P>, _: Held) -> u32 {
    let walks = Walks::of(linker);
    walks.set_latest_stamp(walks.latest_stamp().wrapping_add(1));
    walks.latest_stamp()
}
