//! What the dl functions keep for the thread that calls them.
//!
//! LinuxThreads never tells the loader of a thread. All of its threads have the first one's thread pointer, but each
//! is a process of its own to the kernel. So they are told apart by process ID, and get a record when they need one.

use super::Thread;
use crate::support::{Owner, chain, record};
use crate::{Linker, Platform, Str};

const SIGKILL: u32 = 9;

record! {
    pub struct Caller {
        /// The message that `dlerror` last returned, or will return next.
        pub(crate) error: Option<Str<P>>,
        pub(crate) error_is_new: bool,
        /// How many hot-reload brackets the thread is inside.
        pub(crate) bracket_depth: u32,
        /// Only under LinuxThreads: the thread's process ID, and the next thread. The list never shrinks.
        pub(super) process: u32,
        next: Option<Caller<P>>,
    }
}

/// The current thread, as the locks know it.
#[inline(never)]
pub fn owner<P: Platform>(platform: P) -> Owner {
    match Thread::current(platform).caller().process() {
        0 => Owner::thread(platform.thread_pointer()),
        _ => Owner::process(platform.process_id()),
    }
}

impl<P: Platform> Caller<P> {
    #[inline(always)]
    pub(crate) fn current(platform: P) -> Self {
        let first = Thread::current(platform).caller();
        if first.process() == 0 { first } else { first.find_or_add() }
    }

    /// Without memory for a record of its own, a thread shares the first one's.
    #[cold]
    #[inline(never)]
    fn find_or_add(self) -> Self {
        let (linker, me) = (Linker::of_this_thread(self.platform), self.platform.process_id());
        let others = || chain(self.next_cell(), Self::next_cell);
        if self.process() == me {
            return self;
        } else if let Some(own) = others().find(|other| other.process() == me) {
            return own;
        }
        let mask = self.platform.block_signals();
        linker.lock();
        let unused = others().find(|other| !self.platform.send_signal(other.process(), 0));
        let own = unused.filter(|_| !linker.is_interrupted()).or_else(|| {
            let added = Self::at(self.platform, linker.heap().take(Self::SIZE, 8, 0)?.get());
            self.platform.clear(added.address(), Self::SIZE);
            added.set_next(self.next());
            self.set_next(Some(added));
            Some(added)
        });
        if let Some(own) = own {
            linker.reset_caller(own);
            own.set_process(me);
        }
        linker.unlock();
        self.platform.restore_signals(mask);
        own.unwrap_or(self)
    }
}

impl<P: Platform> Linker<P> {
    #[inline(never)]
    pub(super) fn reset_caller(self, caller: Caller<P>) {
        self.free_error(caller);
        caller.set_bracket_depth(0);
    }

    /// Before an exit that must end the process. A later thread of LinuxThreads would end alone, unless it dies of
    /// a signal.
    #[cold]
    #[inline(never)]
    pub(crate) fn doom_other_threads(self) {
        let (first, me) = (Thread::current(self.platform).caller().process(), self.platform.process_id());
        if first != 0 && first != me {
            self.platform.send_signal(me, SIGKILL);
        }
    }
}
