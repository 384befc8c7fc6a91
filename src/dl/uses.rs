//! What keeps an object loaded besides other objects, and the handles by which a program names it.

use crate::diagnostics::{Failed, Result};
use crate::handles::{Linker, Object, Str};
use crate::link::Links;
use crate::platform::Platform;
use crate::process::{Held, Traits};
use crate::support::{fields, part};
use crate::texts::Text;

/// A handle is made of a serial number, so that a stale one never stands for a later object. It is aligned as a
/// pointer would be, since interpreters keep tags in the low bits, and is never null.
const HANDLE_MARK: u32 = 1 << 31;
const HANDLE_ALIGNMENT: u32 = 8;

part! { pub struct Uses(object: Object); }

fields! {
    Uses in object::USES {
        pub open_count: u32,
        /// `dl_iterate_phdr` callbacks that are looking at it.
        pub(super) pins: u32,
        /// Its `thread_local` destructors that are still to run, in any thread.
        pub(super) thread_destructors: u32,
        /// A replaced version of a hot-reloaded library, which only those keep loaded.
        pub(super) is_retired: bool,
    }
}

impl<P: Platform> Uses<P> {
    pub fn handle(self) -> u32 {
        self.object.serial().wrapping_mul(HANDLE_ALIGNMENT) | HANDLE_MARK
    }

    pub(super) fn open_once_more(self, _: Held) {
        self.set_open_count(self.open_count().saturating_add(1));
    }

    /// Whether it stays whatever refers to it.
    pub(super) fn is_anchor(self) -> bool {
        self.open_count() != 0 || self.object.has(Traits::PERMANENT | Traits::NO_DELETE)
    }
}

/// The open object that a handle stands for. `function` names the caller in the error.
pub fn object_of<P: Platform>(linker: Linker<P>, _: Held, handle: u32, function: Text) -> Result<Object<P>> {
    // From the end, where the opened objects are.
    let mut next = linker.last();
    while let Some(object) = next {
        // One that stays after its last close, as RTLD_NODELETE asks, keeps its handle and its scope.
        let uses = Uses::of(object);
        if uses.handle() == handle && uses.open_count() | Links::of(object).scope_count() != 0 {
            return Ok(object);
        }
        next = object.previous();
    }
    Err(refuse_handle(linker, handle, function))
}

#[cold]
pub fn refuse_handle<P: Platform>(linker: Linker<P>, handle: u32, function: Text) -> Failed {
    linker.log().fail(Str::constant(linker.platform, function), Text::BadHandle, handle, 0)
}
