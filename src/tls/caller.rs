//! What the dl functions keep for the thread that calls them.
//!
//! It is part of the thread's record. Threads that libc does not announce are told apart by process ID, and get one
//! when they need it.

use super::thread::Thread;
use crate::handles::{Linker, Str};
use crate::layout;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Held;
use crate::support::{chain, fields, record};

record! { pub struct Caller[layout::caller::SIZE]; }

fields! {
    Caller in caller::OWN {
        /// What `dlerror` last returned, or will return next.
        message: Option<Str<P>>,
        is_message_new: bool,
        /// Only for unannounced threads: the process ID, and the next thread. The list never shrinks.
        process: u32,
        next: Option<Caller<P>>,
    }
}

impl<P: Platform> Caller<P> {
    pub(super) fn of_thread(thread: Thread<P>) -> Self {
        Self::new(thread.platform, thread.caller_area())
    }

    /// The one behind the current thread pointer.
    pub(super) fn first(platform: P) -> Self {
        Self::of_thread(Thread::current(platform))
    }

    /// The current thread's, for code that does not hold the state lock.
    pub fn current(platform: P) -> Self {
        let first = Self::first(platform);
        if first.process() == 0 {
            return first;
        }
        first.find().unwrap_or_else(|| {
            let linker = Linker::of_this_thread(platform);
            linker.locked(|guard| Self::current_locked(linker, guard.held()))
        })
    }

    /// The current thread's. Without memory for one, it shares the first thread's.
    pub fn current_locked(linker: Linker<P>, held: Held) -> Self {
        let first = Self::first(linker.platform);
        if first.process() == 0 {
            first
        } else {
            first.find().or_else(|| first.add(linker, held)).unwrap_or(first)
        }
    }

    fn find(self) -> Option<Self> {
        let me = self.platform.process_id();
        if self.process() == me { Some(self) } else { self.others().find(|other| other.process() == me) }
    }

    fn others(self) -> impl Iterator<Item = Self> {
        chain(self.next_cell(), Self::next_cell)
    }

    #[cold]
    fn add(self, linker: Linker<P>, held: Held) -> Option<Self> {
        let has_ended = |other: &Self| {
            !linker.is_interrupted() && self.platform.signal(other.process(), 0) == Some(false)
        };
        let own = self.others().find(has_ended).or_else(|| {
            let added = Self::new(self.platform, linker.take_zeroed(held, Self::SIZE)?.get());
            added.set_next(self.next());
            self.set_next(Some(added));
            Some(added)
        })?;
        own.reset(linker, held);
        own.set_process(self.platform.process_id());
        Some(own)
    }

    /// For a new thread. What other modules keep here starts as zeros.
    pub(super) fn reset(self, linker: Linker<P>, held: Held) {
        self.drop_message(linker, held);
        self.platform
            .put_zeros(self.place() + layout::caller::OWN.size, Self::SIZE - layout::caller::OWN.size);
    }

    /// Takes over the waiting failure. With no memory for a copy, the thread gets the shared buffer, which is good
    /// until the next failure in any thread.
    pub fn keep_error(self, linker: Linker<P>, held: Held) {
        let error = linker.log().error();
        let message = error.finish();
        self.drop_message(linker, held);
        self.set_message(Some(linker.duplicate(held, message, error.length()).unwrap_or(message)));
        self.set_is_message_new(true);
        linker.log().forget_error();
    }

    /// Gives each message once. It lasts until this is next called.
    pub fn take_message(self, linker: Linker<P>) -> Option<Str<P>> {
        if !self.is_message_new() && self.message().is_some() {
            linker.locked(|guard| self.drop_message(linker, guard.held()));
        }
        self.set_is_message_new(false);
        self.message()
    }

    pub(super) fn drop_message(self, linker: Linker<P>, held: Held) {
        if let Some(message) =
            self.message().filter(|message| message.start() != linker.log().error().bytes().into())
        {
            linker.free_string(held, message);
        }
        self.set_message(None);
        self.set_is_message_new(false);
    }
}
