//! Thread-local storage.
//!
//! libc gets an empty DTV, because it frees and clears a DTV behind the loader's back. An object opened after start
//! has a slot in each [`Thread`] instead. Blocks are made when the object or the thread is, so an access never fails,
//! locks or allocates.

mod caller;
mod layout;
mod slots;
mod thread;
mod threads;

pub use caller::Caller;
pub use layout::{Block, Tls};
pub use thread::Thread;
