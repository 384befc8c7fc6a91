//! The `link_map` chain and `r_debug`, as the ABI describes them to debuggers.

use crate::platform::Routine;
use crate::{Linker, Object, Platform, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    None = 0,
    Add = 1,
    Delete = 2,
}

impl<P: Platform> Linker<P> {
    pub(crate) fn publish_to_debugger(self) -> Result<()> {
        let exports = self.exports();
        exports.set_debug_version(1);
        exports.set_debug_breakpoint(self.routine_descriptor(self.platform.routine(Routine::DebugState))?);
        exports.set_debug_loader_got(self.loader().got());
        exports.set_debug_address(exports.debug_version_cell().address);
        Ok(())
    }

    /// Tells a debugger that the chain is about to change, or with `None` that it is consistent again.
    #[inline(never)]
    pub(crate) fn announce(self, change: Change) {
        if self.exports().debug_state() != change as u32 {
            self.exports().set_debug_state(change as u32);
            self.platform.notify_debugger();
        }
    }

    #[inline(never)]
    pub(crate) fn append_to_chain(self, object: Object<P>) {
        object.set_previous(self.last());
        match self.last() {
            Some(last) => last.set_next(Some(object)),
            None => self.exports().set_debug_map(Some(object)),
        }
        self.set_last(Some(object));
        self.set_object_count(self.object_count() + 1);
    }

    /// The program is never removed, so there is always a previous object.
    pub(crate) fn remove_from_chain(self, object: Object<P>) {
        let Some(previous) = object.previous() else { return };
        previous.set_next(object.next());
        match object.next() {
            Some(next) => next.set_previous(Some(previous)),
            None => self.set_last(Some(previous)),
        }
        self.set_object_count(self.object_count() - 1);
    }
}
