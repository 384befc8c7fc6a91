//! What the dl functions keep for the thread that calls them.
//!
//! LinuxThreads never tells the loader of a thread. All of its threads have the first one's thread pointer, but each
//! is a process of its own to the kernel. So they are told apart by process ID, and get a record when they need one.

use super::Thread;
use crate::dl::Handler;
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
        pub(crate) destructors: Option<Handler<P>>,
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
    /// For code that does not hold the state lock; see [`Linker::caller`].
    #[inline(always)]
    pub(crate) fn current(platform: P) -> Self {
        let first = Thread::current(platform).caller();
        if first.process() == 0 { first } else { first.find().unwrap_or_else(|| first.add_unlocked()) }
    }

    #[inline(never)]
    fn find(self) -> Option<Self> {
        let me = self.platform.process_id();
        if self.process() == me { Some(self) } else { self.others().find(|other| other.process() == me) }
    }

    #[inline(always)]
    fn others(self) -> impl Iterator<Item = Self> {
        chain(self.next_cell(), Self::next_cell)
    }

    #[cold]
    #[inline(never)]
    fn add_unlocked(self) -> Self {
        let (linker, mask) = (Linker::of_this_thread(self.platform), self.platform.block_signals());
        linker.lock();
        let own = linker.caller();
        linker.unlock();
        self.platform.restore_signals(mask);
        own
    }
}

impl<P: Platform> Linker<P> {
    /// The current thread's record, with the state lock held. Without memory for one, it shares the first thread's.
    #[inline(never)]
    pub(crate) fn caller(self) -> Caller<P> {
        let first = Thread::current(self.platform).caller();
        if first.process() == 0 {
            first
        } else {
            first.find().or_else(|| self.add_caller(first)).unwrap_or(first)
        }
    }

    #[cold]
    #[inline(never)]
    fn add_caller(self, first: Caller<P>) -> Option<Caller<P>> {
        let has_ended =
            |other: &Caller<P>| !self.is_interrupted() && !self.platform.send_signal(other.process(), 0);
        let own = first.others().find(has_ended).or_else(|| {
            let added = Caller::at(self.platform, self.heap().take(Caller::<P>::SIZE, 8, 0)?.get());
            self.platform.clear(added.address(), Caller::<P>::SIZE);
            added.set_next(first.next());
            first.set_next(Some(added));
            Some(added)
        })?;
        self.reset_caller(own);
        own.set_process(self.platform.process_id());
        Some(own)
    }

    #[inline(never)]
    pub(super) fn reset_caller(self, caller: Caller<P>) {
        self.free_error(caller);
        caller.set_bracket_depth(0);
        caller.set_destructors(None);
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
