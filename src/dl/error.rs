//! `dlerror`: each thread has its own message.

use crate::diagnostics::Result;
use crate::handles::{Linker, Str};
use crate::platform::Platform;
use crate::process::{Guard, Held};
use crate::tls::Caller;

/// What the functions that return an `int` return on failure.
pub const FAILURE: u32 = u32::MAX;

/// Does a function's work under the state lock, and hands any failure to the thread.
pub fn answer<P: Platform>(
    linker: Linker<P>,
    on_failure: u32,
    work: impl FnOnce(&mut Guard) -> Result<u32>,
) -> u32 {
    linker.locked(|guard| {
        work(guard).unwrap_or_else(|_| {
            keep_error(linker, guard.held());
            on_failure
        })
    })
}

/// Called after the clean-up, when there is most memory.
#[cold]
pub fn keep_error<P: Platform>(linker: Linker<P>, held: Held) {
    if linker.log().has_error() && !linker.is_interrupted() {
        Caller::current_locked(linker, held).keep_error(linker, held);
    }
}

pub fn dlerror<P: Platform>(linker: Linker<P>) -> Option<Str<P>> {
    Caller::current(linker.platform).take_message(linker)
}
