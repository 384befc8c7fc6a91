//! `r_debug`, as the ABI describes it to debuggers.

use super::locks::{Held, Starting};
use crate::addr::{FuncPtr, Ram};
use crate::elf::constants::DT_DEBUG;
use crate::handles::{Linker, Object};
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::fields;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    None = 0,
    Add = 1,
    Delete = 2,
}

fields! {
    Linker in exports::DEBUG {
        debug_address: Ram,
        /// `_r_debug` starts here.
        debug_version: u32,
        debug_map: Option<Object<P>>,
        debug_breakpoint: FuncPtr,
        debug_state: u32,
        debug_loader_got: Ram,
    }
}

impl<P: Platform> Linker<P> {
    pub(crate) fn publish_to_debugger(self, _: Starting, breakpoint: FuncPtr, loader_got: Ram) {
        self.set_debug_version(1);
        self.set_debug_breakpoint(breakpoint);
        self.set_debug_loader_got(loader_got);
        self.set_debug_address(self.debug_version_cell().place);
        let program = self.program().elf();
        if let Some(slot) = program.find_tag(program.dynamic(), DT_DEBUG)
            && let Some(slot) = program.writable_words(slot.get(), 4)
        {
            self.platform.put(slot.get(), self.debug_address());
        }
    }

    /// Tells a debugger that the chain is about to change, or with `None` that it is consistent again.
    pub(crate) fn announce(self, _: Held, change: Change) {
        if self.debug_state() != change as u32 {
            self.set_debug_state(change as u32);
            self.platform.notify_debugger();
        }
    }
}
