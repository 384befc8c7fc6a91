//! A re-entrant lock in one word.

use crate::addr::Ram;
use crate::memory::Memory;
use crate::platform::Platform;

const WAITERS: u32 = 1;

/// Who takes a lock: a thread pointer, or where threads share theirs, a process ID.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner(u32);

impl Owner {
    const IS_PROCESS: u32 = 2;

    pub fn thread(pointer: Ram) -> Self {
        Self(pointer.get())
    }

    pub fn process(id: u32) -> Self {
        Self(id << 2 | Self::IS_PROCESS)
    }

    /// At `exit`, LinuxThreads kills the other threads, and one may be in a constructor.
    fn is_dead(self, platform: impl Platform) -> bool {
        self.0 & Self::IS_PROCESS != 0 && platform.signal(self.0 >> 2, 0) == Some(false)
    }
}

/// The word holds its owner, so taking the lock and naming the owner are one step, which a signal handler cannot
/// come between.
#[derive(Clone, Copy)]
pub struct Lock<P> {
    platform: P,
    place: Ram,
}

impl<P: Platform> Lock<P> {
    pub fn at(platform: P, place: Ram) -> Self {
        Self { platform, place }
    }

    pub fn is_held_by(self, me: Owner) -> bool {
        self.platform.get(self.place) & !WAITERS == me.0
    }

    pub fn try_acquire(self, me: Owner) -> bool {
        self.platform.exchange(self.place, 0, me.0) == 0
    }

    /// Returns false if `me` already held the lock; only a true is paired with [`Lock::release`].
    pub fn acquire(self, me: Owner) -> bool {
        self.try_acquire(me) || self.contend(me)
    }

    #[cold]
    fn contend(self, me: Owner) -> bool {
        while !self.is_held_by(me) {
            let owner = self.platform.exchange(self.place, 0, me.0);
            if owner == 0 {
                return true;
            } else if Owner(owner & !WAITERS).is_dead(self.platform) {
                self.platform.exchange(self.place, owner, 0);
                self.platform.wake_all(self.place.get());
            } else {
                self.platform.exchange(self.place, owner, owner | WAITERS);
                self.platform.wait(self.place.get(), owner | WAITERS);
            }
        }
        false
    }

    pub fn release(self) {
        let me = self.platform.get(self.place) & !WAITERS;
        if self.platform.exchange(self.place, me, 0) != me {
            self.hand_over(me);
        }
    }

    /// Wakes all: without an MMU, a parent and its child wait at the same address, and the one woken might be the other's.
    #[cold]
    fn hand_over(self, me: u32) {
        self.platform.exchange(self.place, me | WAITERS, 0);
        self.platform.wake_all(self.place.get());
    }
}
