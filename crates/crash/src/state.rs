//! What the library keeps, and how threads take turns at it.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

use xtensa_fdpic_abi::numbers::SIG_UNBLOCK;
use xtensa_fdpic_bare::system::{self, thread_id};

use crate::modules::Modules;
use crate::stack::FirstStack;

/// It starts as zeroes.
#[repr(C, align(16))]
pub struct State {
    /// Where the first thread's signals are delivered, so that one can follow an overflow.
    pub signal_stack: [u8; 8192],
    /// Where the report is made. Another thread's own stack may have no room left.
    pub work_stack: [u8; 3072],
    /// The thread that is making a report, and its signal.
    reporter: AtomicU32,
    signal: AtomicU32,
    pub handler: [u32; 2],
    pub modules: Modules,
    pub first_stack: FirstStack,
}

impl State {
    /// Waits until this thread may make its report. Returns false if it is making one already.
    pub fn take_turn(&self, signal: u32) -> bool {
        let thread = thread_id();
        while let Err(reporter) = self.reporter.compare_exchange(0, thread, SeqCst, SeqCst) {
            if reporter == thread {
                return false;
            }
            let _ = system::poll(&mut [], Some(&mut [1, 0, 0, 0]), None);
        }
        self.signal.store(signal, Relaxed);
        true
    }

    pub fn die(&self) -> ! {
        let (signal, thread) = (self.signal.load(Relaxed), thread_id());
        let _ = system::restore_default(signal);
        // The child of a `vfork` shares this memory with a parent that lives on.
        if system::process_id() != self.first_stack.thread {
            self.reporter.store(0, SeqCst);
        }
        let _ = system::change_blocked(SIG_UNBLOCK, &[1 << (signal - 1), 0], &mut [0; 2]);
        let _ = system::kill_thread(thread, signal);
        system::exit(128 + signal)
    }
}
