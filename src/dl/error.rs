//! `dlerror`: each thread has its own message.

use crate::tls::Caller;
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
        let (caller, message) = (self.caller(), self.error().finish());
        self.free_error(caller);
        caller.set_error(Some(self.duplicate(message, self.error().length()).unwrap_or(message)));
        caller.set_error_is_new(true);
        self.forget_error();
    }

    #[inline(never)]
    pub(crate) fn free_error(self, caller: Caller<P>) {
        if let Some(message) = caller.error().filter(|message| message.address() != self.error().bytes()) {
            self.free_string(message);
        }
        caller.set_error(None);
        caller.set_error_is_new(false);
    }

    pub fn dlerror(self) -> u32 {
        let caller = Caller::current(self.platform);
        if !caller.error_is_new() && caller.error().is_some() {
            self.lock();
            self.free_error(caller);
            self.unlock();
        }
        caller.set_error_is_new(false);
        caller.error().map_or(0, |message| message.address())
    }
}
