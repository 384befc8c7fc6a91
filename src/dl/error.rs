//! `dlerror`: each thread has its own message.

use crate::tls::Thread;
use crate::{Linker, Platform, Result};

impl<P: Platform> Linker<P> {
    /// Ends a call that took the state lock: hands any failure to the thread, and lets go.
    #[inline(always)]
    pub(super) fn leave_with(self, result: Result<u32>, on_failure: u32) -> u32 {
        if result.is_err() {
            self.keep_error();
        }
        self.unlock();
        result.unwrap_or(on_failure)
    }

    /// Called after the clean-up, when there is most memory. With none, the thread gets the shared buffer,
    /// which is good until the next failure in any thread.
    #[cold]
    #[inline(never)]
    pub(super) fn keep_error(self) {
        if !self.has_error() || self.is_interrupted() {
            return;
        }
        let (thread, message) = (Thread::current(self.platform), self.error().finish());
        self.free_error(thread);
        thread.details().set_error(Some(self.duplicate(message, self.error().length()).unwrap_or(message)));
        thread.details().set_error_is_new(true);
        self.forget_error();
    }

    #[inline(never)]
    pub(crate) fn free_error(self, thread: Thread<P>) {
        if let Some(message) =
            thread.details().error().filter(|message| message.address() != self.error().bytes())
        {
            self.free_string(message);
        }
        thread.details().set_error(None);
        thread.details().set_error_is_new(false);
    }

    pub fn dlerror(self) -> u32 {
        let thread = Thread::current(self.platform);
        if !thread.details().error_is_new() && thread.details().error().is_some() {
            self.lock();
            self.free_error(thread);
            self.unlock();
        }
        thread.details().set_error_is_new(false);
        thread.details().error().map_or(0, |message| message.address())
    }
}
