//! A re-entrant lock in one word.

use crate::Platform;

const WAITERS: u32 = 1;

/// The word holds its owner's thread pointer, so taking the lock and naming the owner are one step, which a
/// signal handler cannot come between.
#[derive(Clone, Copy)]
pub struct Lock<P> {
    platform: P,
    address: u32,
}

impl<P: Platform> Lock<P> {
    #[inline(always)]
    pub fn at(platform: P, address: u32) -> Self {
        Self { platform, address }
    }

    pub fn is_mine(self) -> bool {
        self.platform.load(self.address) & !WAITERS == self.platform.thread_pointer()
    }

    /// Returns false if this thread already held the lock; only a true is paired with [`Lock::release`].
    #[inline(always)]
    pub fn acquire(self) -> bool {
        self.platform.compare_exchange(self.address, 0, self.platform.thread_pointer()) == 0 || self.contend()
    }

    #[cold]
    #[inline(never)]
    fn contend(self) -> bool {
        while !self.is_mine() {
            let owner = self.platform.compare_exchange(self.address, 0, self.platform.thread_pointer());
            if owner == 0 {
                return true;
            }
            self.platform.compare_exchange(self.address, owner, owner | WAITERS);
            self.platform.wait(self.address, owner | WAITERS);
        }
        false
    }

    #[inline(always)]
    pub fn release(self) {
        let me = self.platform.load(self.address) & !WAITERS;
        if self.platform.compare_exchange(self.address, me, 0) != me {
            self.hand_over(me);
        }
    }

    #[cold]
    #[inline(never)]
    fn hand_over(self, me: u32) {
        self.platform.compare_exchange(self.address, me | WAITERS, 0);
        self.platform.wake_all(self.address);
    }
}
