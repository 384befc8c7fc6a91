//! The loader's record of a thread. The second word of the thread's TCB points to it.

use crate::addr::Ram;
use crate::arch::xtensa::tls::{SLOTS_IN_GROUP, Tcb};
use crate::layout;
use crate::platform::Platform;
use crate::support::{fields, record};

const GROUP_SIZE: u32 = 4 + SLOTS_IN_GROUP * 4;
const CALLER: u32 = GROUP_SIZE + 8;

record! {
    /// A group of pointers to blocks, which follow its link. Groups never move, since the thread reads them without a
    /// lock.
    pub struct Slots[GROUP_SIZE];
}

fields! { Slots at 0 => { pub(super) more: Option<Slots<P>>, } }

record! {
    /// Its first group of slots, these fields, and what the dl functions keep for it.
    pub struct Thread[CALLER + layout::caller::SIZE];
}

fields! {
    Thread at GROUP_SIZE => {
        pub(super) next: Option<Thread<P>>,
        pub(super) pointer: Ram,
    }
}

impl<P: Platform> Thread<P> {
    pub fn current(platform: P) -> Self {
        Self::new(platform, Tcb::current(platform).thread())
    }

    pub(super) fn slots(self) -> Slots<P> {
        Slots::new(self.platform, self.place())
    }

    pub(super) fn caller_area(self) -> Ram {
        self.place() + CALLER
    }
}
