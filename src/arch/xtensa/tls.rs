//! The TLS variant: the thread pointer is at a TCB of two words, and the static blocks follow it.

use crate::addr::Ram;
use crate::limits;
use crate::platform::Platform;
use crate::support::record;

/// asm/resolvers.S splits the argument of a dynamic TLS descriptor here, and walks groups of this many slots.
const SLOT_BITS: u32 = 10;
pub const SLOTS_IN_GROUP: u32 = 8;

const _: () = assert!(limits::OBJECTS <= 1 << SLOT_BITS && limits::TLS_SIZE < 1 << (32 - SLOT_BITS));

record! {
    pub struct Tcb {
        pub dtv: Ram,
        /// The loader's record of the thread, which begins with its first group of slots.
        pub thread: Ram,
    }
}

impl<P: Platform> Tcb<P> {
    pub fn current(platform: P) -> Self {
        Self::new(platform, thread_pointer(platform))
    }

    pub fn fill(self, dtv: Ram, thread: Ram) {
        self.set_dtv(dtv);
        self.set_thread(thread);
    }
}

/// Null until the first thread has been set up.
pub fn thread_pointer(platform: impl Platform) -> Ram {
    Ram::vouch(platform.thread_pointer())
}

pub fn dynamic_argument(slot: u32, offset: u32) -> u32 {
    offset << SLOT_BITS | slot
}
