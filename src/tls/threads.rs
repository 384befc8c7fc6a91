//! Keeping every thread supplied with every block, as threads and objects come and go.

use super::caller::Caller;
use super::layout::{Block, Tls};
use super::thread::Thread;
use crate::addr::Ram;
use crate::arch::xtensa::tls::Tcb;
use crate::diagnostics::Result;
use crate::libc::uclibc::Libc;
use crate::memory::Memory;
use crate::platform::{Errno, Platform};
use crate::process::{Held, Starting};
use crate::support::{chain, round_up};

impl<P: Platform> Block<P> {
    /// Gives every thread a copy, once the image has been relocated.
    pub fn install(self, held: Held) -> Result<()> {
        match self.module() == 0 || self.tls().all_threads().all(|thread| thread.provide(held, self)) {
            true => Ok(()),
            false => Err(self.object.lacks_memory(self.size())),
        }
    }

    /// Doing so twice is harmless.
    pub fn release(self, held: Held) {
        if self.module() == 0 {
            return;
        }
        let tls = self.tls();
        self.set_module(0);
        tls.set_free_slot(tls.free_slot().min(self.slot()));
        let last_module = tls.blocks().map(Block::module).fold(0, u32::max);
        for thread in tls.all_threads() {
            thread.withdraw(held, self);
            thread.trim_slots(tls.linker, held, last_module.saturating_sub(tls.permanent_count()));
        }
        self.set_offset(0);
    }
}

impl<P: Platform> Tls<P> {
    /// Cached stacks included, whose static blocks are still mapped.
    fn all_threads(self) -> impl Iterator<Item = Thread<P>> {
        chain(self.threads_cell(), Thread::next_cell)
    }

    pub fn thread_pointers(self) -> impl Iterator<Item = Ram> {
        self.all_threads().map(Thread::pointer)
    }

    fn thread_at(self, pointer: Ram) -> Option<Thread<P>> {
        self.all_threads().find(|thread| thread.pointer() == pointer)
    }

    /// Makes the first thread's `struct pthread`, TCB and blocks, once everything is relocated.
    pub fn start_first_thread(self, starting: Starting) -> Result<()> {
        let (linker, held, libc) = (self.linker, starting.held(), Libc::of(self.linker));
        let below = round_up(libc.pthread_size(held)?, 16);
        let (size, alignment) = self.static_info();
        let no_memory = || linker.program().lacks_memory(below + size);
        let block =
            linker.take(held, below + size, alignment, below.wrapping_neg()).ok_or_else(no_memory)?.get();
        self.platform.put_zeros(block, below);
        self.platform.set_thread_pointer((block + below).get());
        if !self.add_thread(held, block + below) {
            return Err(no_memory());
        }
        if below == 0 && libc.has_linux_threads(held) {
            linker.expect_unannounced_threads(starting);
            Caller::first(self.platform).set_process(linker.first_process());
        }
        Ok(())
    }

    fn add_thread(self, held: Held, pointer: Ram) -> bool {
        let Some(block) = self.linker.take_zeroed(held, Thread::<P>::SIZE) else { return false };
        let thread = Thread::new(self.platform, block.get());
        thread.set_pointer(pointer);
        thread.set_next(self.threads());
        self.linker.note_thread(held, if self.threads().is_none() { pointer } else { Ram::NULL });
        self.set_threads(Some(thread));
        let is_complete = self.reset_thread(held, thread);
        if !is_complete {
            self.remove_thread(held, thread);
        }
        is_complete
    }

    fn reset_thread(self, held: Held, thread: Thread<P>) -> bool {
        Tcb::new(self.platform, thread.pointer()).fill(self.linker.empty_dtv(), thread.place());
        Caller::of_thread(thread).reset(self.linker, held);
        self.blocks().all(|block| block.module() == 0 || thread.provide(held, block))
    }

    fn remove_thread(self, held: Held, thread: Thread<P>) {
        for block in self.blocks().filter(|block| block.module() != 0 && !block.object.is_permanent()) {
            thread.withdraw(held, block);
        }
        thread.trim_slots(self.linker, held, 0);
        Caller::of_thread(thread).drop_message(self.linker, held);
        self.threads_cell().unlink(thread, Thread::next_cell);
        self.linker.free(held, thread.place(), Thread::<P>::SIZE);
    }

    /// Readies a new or a reused stack, given its thread pointer. False if there is no memory.
    pub fn begin_thread(self, held: Held, pointer: Ram) -> bool {
        let is_ready = match self.thread_at(pointer) {
            Some(thread) => self.reset_thread(held, thread),
            None => !pointer.is_null() && self.add_thread(held, pointer),
        };
        if !is_ready
            && let Some(errno) = Libc::of(self.linker).errno(held)
            && let Some(copy) =
                Thread::current(self.platform).copy_of(held, Block::of(errno.object)).non_null()
        {
            self.platform.put(copy.get() + errno.value(), Errno::NO_MEMORY.0);
        }
        is_ready
    }

    pub fn end_thread(self, held: Held, pointer: Ram) {
        if let Some(thread) = self.thread_at(pointer) {
            self.remove_thread(held, thread);
        }
    }

    /// The current thread's copy of a variable; null if there is no such module.
    pub fn variable(self, held: Held, module: u32, offset: u32) -> Ram {
        let block = self.blocks().find(|block| block.module() == module && module != 0);
        block.map_or(Ram::NULL, |block| Thread::current(self.platform).copy_of(held, block) + offset)
    }
}
