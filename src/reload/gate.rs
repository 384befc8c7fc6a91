//! The gate that keeps callers and a reload apart.
//!
//! Its word counts the callers inside, above two flags. A reload first drains it: new callers wait, but a
//! thread that is already inside some bracket may nest, or it could never leave. With the count at 0 the reload
//! shuts it to all but its own thread.

use super::module::Module;
use crate::dl::thread_exit::{has_destructors, run_retired_destructors};
use crate::handles::Linker;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::{fields, part};
use crate::tls::Caller;

const DRAINING: u32 = 1;
const SHUT: u32 = 2;
const CALLER: u32 = 4;

part! { pub struct Brackets(caller: Caller); }

fields! {
    Brackets in caller::BRACKETS {
        /// How many the thread is inside.
        pub(super) depth: u32,
    }
}

impl<P: Platform> Module<P> {
    /// `hotreload_enter`.
    pub fn enter(self) {
        let (brackets, linker) =
            (Brackets::of(Caller::current(self.platform)), || Linker::of_this_thread(self.platform));
        if has_destructors(brackets.caller) && brackets.depth() == 0 {
            run_retired_destructors(linker());
        }
        let barred_by = if brackets.depth() == 0 { DRAINING | SHUT } else { SHUT };
        brackets.set_depth(brackets.depth() + 1);
        loop {
            let gate = self.gate();
            if gate & barred_by != 0 && !self.writer().is_mine(linker()) {
                self.wait_while(gate);
            } else if self.change_gate(gate, gate + CALLER) {
                return;
            }
        }
    }

    /// `hotreload_leave`. One without its `enter` does nothing.
    pub fn leave(self) {
        let brackets = Brackets::of(Caller::current(self.platform));
        while let gate @ CALLER.. = self.gate()
            && brackets.depth() != 0
        {
            if self.change_gate(gate, gate - CALLER) {
                brackets.set_depth(brackets.depth() - 1);
                if gate - CALLER == DRAINING {
                    self.wake_all();
                }
                return;
            }
        }
    }

    fn change_gate(self, from: u32, to: u32) -> bool {
        self.platform.exchange(self.gate_cell().place, from, to) == from
    }

    fn wait_while(self, gate: u32) {
        self.platform.wait(self.gate_cell().place.get(), gate);
    }

    fn wake_all(self) {
        self.platform.wake_all(self.gate_cell().place.get());
    }

    /// Returns when no caller is inside. The state lock must not be held.
    pub(super) fn shut_gate(self) {
        loop {
            let gate = self.gate();
            if gate < CALLER {
                if self.change_gate(gate, SHUT) {
                    return;
                }
            } else if self.change_gate(gate, gate | DRAINING) {
                self.wait_while(gate | DRAINING);
            }
        }
    }

    pub(super) fn open_gate(self) {
        while let gate = self.gate()
            && !self.change_gate(gate, gate & !SHUT)
        {}
        self.wake_all();
    }
}
