//! The gate that keeps callers and a reload apart.
//!
//! Its word counts the callers inside, above two flags. A reload first drains it: new callers wait, but a
//! thread that is already inside some bracket may nest, or it could never leave. With the count at 0 the reload
//! shuts it to all but its own thread.

use super::Module;
use crate::tls::{Caller, owner};
use crate::{Linker, Platform};

const DRAINING: u32 = 1;
const SHUT: u32 = 2;
const CALLER: u32 = 4;

impl<P: Platform> Module<P> {
    /// `hotreload_enter`.
    pub fn enter(self) {
        let thread = Caller::current(self.platform);
        if thread.destructors().is_some() && thread.bracket_depth() == 0 {
            Linker::of_this_thread(self.platform).run_retired_destructors();
        }
        let barred_by = if thread.bracket_depth() == 0 { DRAINING | SHUT } else { SHUT };
        thread.set_bracket_depth(thread.bracket_depth() + 1);
        loop {
            let gate = self.gate();
            if gate & barred_by != 0 && !self.writer().is_held_by(owner(self.platform)) {
                self.platform.wait(self.gate_cell().address, gate);
            } else if self.change_gate(gate, gate + CALLER) {
                return;
            }
        }
    }

    /// `hotreload_leave`. One without its `enter` does nothing.
    pub fn leave(self) {
        let thread = Caller::current(self.platform);
        while let gate @ CALLER.. = self.gate()
            && thread.bracket_depth() != 0
        {
            if self.change_gate(gate, gate - CALLER) {
                thread.set_bracket_depth(thread.bracket_depth() - 1);
                if gate - CALLER == DRAINING {
                    self.platform.wake_all(self.gate_cell().address);
                }
                return;
            }
        }
    }

    #[inline(always)]
    fn change_gate(self, from: u32, to: u32) -> bool {
        self.platform.compare_exchange(self.gate_cell().address, from, to) == from
    }

    /// Returns when no caller is inside. The state lock must not be held.
    #[inline(never)]
    pub(super) fn shut_gate(self) {
        loop {
            let gate = self.gate();
            if gate < CALLER {
                if self.change_gate(gate, SHUT) {
                    return;
                }
            } else if self.change_gate(gate, gate | DRAINING) {
                self.platform.wait(self.gate_cell().address, gate | DRAINING);
            }
        }
    }

    #[inline(never)]
    pub(super) fn open_gate(self) {
        while let gate = self.gate()
            && !self.change_gate(gate, gate & !SHUT)
        {}
        self.platform.wake_all(self.gate_cell().address);
    }
}
