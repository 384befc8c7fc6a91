//! The locks, and the tokens that show them to be held. Tokens have no size.
//!
//! | Lock | Guards | A thread may wait for it while it holds |
//! |---|---|---|
//! | A hot-reload module's writer lock | The swap of its slots | Nothing |
//! | The load lock | A whole dlopen or dlclose, constructors and destructors included | A writer lock |
//! | The state lock | All state; never held while code of the program runs | Either |
//!
//! A function that takes [`Held`] runs under the state lock throughout. One that takes `&mut Guard` may let go of it,
//! so its caller can keep no `Held` across the call.

use core::marker::PhantomData;

use crate::addr::Ram;
use crate::arch::xtensa::tls::thread_pointer;
use crate::handles::Linker;
use crate::platform::Platform;
use crate::support::{Lock, Owner, fields};

fields! {
    Linker in linker::LOCKS {
        state_lock_word: u32,
        /// The first thread's pointer until a second is made; till then the state lock needs no atomics.
        only_thread: u32,
        /// Not 0 while a signal handler has interrupted the loader, perhaps in the middle of a change.
        interruptions: u32,
        load_lock_word: u32,
        /// Where each thread is a process of its own and all share a thread pointer, the first one's ID; or else 0.
        pub(crate) first_process: u32,
        /// Only then: the signal mask that the holder of the state lock had before.
        mask_low: u32,
        mask_high: u32,
    }
}

/// The state lock, and the right to let go of it for a while.
pub struct Guard(());

/// The state lock.
#[derive(Clone, Copy)]
pub struct Held<'a>(PhantomData<&'a Guard>);

/// No code of the program has run yet, which is as good as every lock.
#[derive(Clone, Copy)]
pub struct Starting(());

/// The load lock, to be given to [`Linker::release_load_lock`].
#[must_use]
pub struct LoadLock {
    pub is_outermost: bool,
}

/// The load lock.
#[derive(Clone, Copy)]
pub struct Loading<'a>(PhantomData<&'a LoadLock>);

impl Guard {
    pub fn held(&self) -> Held<'_> {
        Held(PhantomData)
    }
}

impl Starting {
    pub(super) fn new() -> Self {
        Self(())
    }

    pub fn held(self) -> Held<'static> {
        Held(PhantomData)
    }
}

impl LoadLock {
    pub fn loading(&self) -> Loading<'_> {
        Loading(PhantomData)
    }
}

impl<P: Platform> Linker<P> {
    /// Runs `action` under the state lock. Only a signal handler can find it already held by its own thread; it may
    /// then read the state, but the heap refuses it.
    pub(crate) fn locked<T>(self, action: impl FnOnce(&mut Guard) -> T) -> T {
        self.lock();
        let result = action(&mut Guard(()));
        self.unlock();
        result
    }

    /// Lets go of the state lock for `action`, after which anything may have changed.
    pub(crate) fn unlocked<T>(self, _: &mut Guard, action: impl FnOnce() -> T) -> T {
        self.unlock();
        let result = action();
        self.lock();
        result
    }

    fn lock(self) {
        if self.only_thread() != 0 && self.state_lock_word() == 0 {
            self.set_state_lock_word(self.only_thread());
        } else {
            self.lock_atomically();
        }
    }

    #[inline(never)] // Spares the path without threads a frame.
    fn lock_atomically(self) {
        // At exit, such threads are ended by a signal wherever they are. That must not be in the middle of a change.
        let [low, high] = if self.first_process() != 0 { self.platform.block_signals() } else { [0; 2] };
        if self.state_lock().acquire(self.owner()) {
            self.set_mask_low(low);
            self.set_mask_high(high);
        } else {
            self.set_interruptions(self.interruptions() + 1);
        }
    }

    #[inline(never)] // Spares the path without threads a frame.
    fn unlock_atomically(self) {
        let mask = [self.mask_low(), self.mask_high()];
        self.state_lock().release();
        if self.first_process() != 0 {
            self.platform.restore_signals(mask);
        }
    }

    fn unlock(self) {
        match self.interruptions() {
            0 if self.only_thread() != 0 => self.set_state_lock_word(0),
            0 => self.unlock_atomically(),
            count => self.set_interruptions(count - 1),
        }
    }

    pub(crate) fn is_interrupted(self) -> bool {
        self.interruptions() != 0
    }

    /// The state lock is let go while waiting, since it has to be taken second.
    pub(crate) fn take_load_lock(self, guard: &mut Guard) -> LoadLock {
        LoadLock { is_outermost: self.unlocked(guard, || self.wait_for(self.load_lock())) }
    }

    /// `None` if any thread has it, this one included.
    pub(crate) fn try_load_lock(self) -> Option<LoadLock> {
        self.load_lock().try_acquire(self.owner()).then_some(LoadLock { is_outermost: true })
    }

    pub(crate) fn release_load_lock(self, lock: LoadLock) {
        if lock.is_outermost {
            release(self.load_lock());
        }
    }

    pub(crate) fn holds_load_lock(self) -> bool {
        self.holds(self.load_lock())
    }

    /// Tells the locks of a new thread. `pointer` is null unless it is the first.
    pub(crate) fn note_thread(self, _: Held, pointer: Ram) {
        self.set_only_thread(pointer.get());
    }

    /// Tells the locks that threads will come unannounced, each as a process of its own.
    pub(crate) fn expect_unannounced_threads(self, _: Starting) {
        self.set_only_thread(0);
        self.set_first_process(self.platform.process_id());
    }

    /// The current thread, as the locks know it.
    fn owner(self) -> Owner {
        match self.first_process() {
            0 => Owner::thread(thread_pointer(self.platform)),
            _ => Owner::process(self.platform.process_id()),
        }
    }

    fn wait_for(self, lock: Lock<P>) -> bool {
        lock.acquire(self.owner())
    }

    fn holds(self, lock: Lock<P>) -> bool {
        lock.is_held_by(self.owner())
    }

    fn load_lock(self) -> Lock<P> {
        Lock::at(self.platform, self.load_lock_word_cell().place)
    }

    fn state_lock(self) -> Lock<P> {
        Lock::at(self.platform, self.state_lock_word_cell().place)
    }
}

fn release<P: Platform>(lock: Lock<P>) {
    lock.release();
}

/// A hot-reload module's lock. Its holder runs hooks and waits for callers, and any of those may want the load lock.
#[derive(Clone, Copy)]
pub struct WriterLock<P>(Lock<P>);

impl<P: Platform> WriterLock<P> {
    pub fn at(platform: P, word: Ram) -> Self {
        Self(Lock::at(platform, word))
    }

    pub fn is_mine(self, linker: Linker<P>) -> bool {
        linker.holds(self.0)
    }

    /// Runs `action` with the lock. `None` if that would mean waiting with the load lock held, which could deadlock.
    pub fn hold<T>(
        self,
        linker: Linker<P>,
        guard: &mut Guard,
        action: impl FnOnce(&mut Guard) -> T,
    ) -> Option<T> {
        if !self.0.try_acquire(linker.owner()) {
            if linker.holds_load_lock() {
                return None;
            }
            linker.unlocked(guard, || linker.wait_for(self.0));
        }
        let result = action(guard);
        release(self.0);
        Some(result)
    }
}
