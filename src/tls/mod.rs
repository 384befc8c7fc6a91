//! Thread-local storage.
//!
//! The thread pointer points at the TCB, `{dtv, thread}`, and the static blocks follow it. libc gets an empty
//! DTV, because it frees and clears a DTV behind the loader's back. An object opened after start has a slot in
//! each [`Thread`] instead. Blocks are made when the object or the thread is, so an access never fails, locks
//! or allocates.

mod caller;
mod layout;
mod slots;
mod thread;

pub(crate) use caller::{Caller, owner};
pub(crate) use slots::SlotsLayout;
pub(crate) use thread::{Thread, ThreadLayout};
