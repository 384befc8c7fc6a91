//! The loader's record of each thread, made and freed when libc asks.

use super::SlotsLayout;
use super::caller::{Caller, CallerLayout};
use crate::elf::constants::STT_TLS;
use crate::platform::Errno;
use crate::support::{chain, fits, record, round_up};
use crate::{Linker, Platform, Result, State, Text, limits};

/// Room below the first thread's TCB for a threaded libc that does not say how much it needs.
const UNSTATED_PTHREAD_SIZE: u32 = 2048;

record! {
    /// The second word of a thread's TCB points here.
    pub struct Thread {}
    areas {
        first_slots[size_of::<SlotsLayout>()],
        details_area[size_of::<DetailsLayout>()],
        caller_area[size_of::<CallerLayout>()],
    }
}

record! {
    pub struct Details {
        next: Option<Thread<P>>,
        pointer: u32,
    }
}

impl<P: Platform> Thread<P> {
    #[inline(always)]
    pub(crate) fn current(platform: P) -> Self {
        Self::at(platform, platform.load(platform.thread_pointer() + 4))
    }

    #[inline(always)]
    pub(crate) fn caller(self) -> Caller<P> {
        Caller::at(self.platform, self.caller_area())
    }

    #[inline(always)]
    fn details(self) -> Details<P> {
        Details::at(self.platform, self.details_area())
    }

    #[inline(always)]
    pub(super) fn pointer(self) -> u32 {
        self.details().pointer()
    }
}

impl<P: Platform> Linker<P> {
    /// Cached stacks included, whose static blocks are still mapped.
    #[inline(always)]
    pub(super) fn all_threads(self) -> impl Iterator<Item = Thread<P>> {
        chain(self.threads_cell(), |thread| thread.details().next_cell())
    }

    /// Makes the first thread's `struct pthread`, TCB and blocks, once everything is relocated.
    #[inline(never)]
    pub(crate) fn start_first_thread(self) -> Result<()> {
        let below = round_up(self.pthread_size()?, 16);
        let (size, alignment) = self.static_tls_info();
        let no_memory = || self.program().fail_with(Text::NoMemory, below + size, 0);
        let block =
            self.heap().take(below + size, alignment, below.wrapping_neg()).ok_or_else(no_memory)?.get();
        self.platform.clear(block, below);
        self.platform.set_thread_pointer(block + below);
        if !self.add_thread(block + below) {
            return Err(no_memory());
        }
        if below == 0 && self.has_linux_threads() {
            self.set_only_thread(0);
            Thread::current(self.platform).caller().set_process(self.platform.process_id());
        }
        Ok(())
    }

    /// Whether libc makes threads without thread-local storage, as LinuxThreads does.
    #[inline(never)]
    pub fn has_linux_threads(self) -> bool {
        self.libc().is_some_and(|libc| libc.tls_size() == 0) && self.find_global(Text::CreateThread).is_some()
    }

    fn pthread_size(self) -> Result<u32> {
        let Some(symbol) = self.find_global(Text::PthreadSize) else {
            return Ok(if self.libc().is_some_and(|libc| libc.tls_size() != 0) {
                UNSTATED_PTHREAD_SIZE
            } else {
                0
            });
        };
        match self.platform.load_whole(symbol.object.table(symbol.value(), 4, Text::PthreadSize)?) {
            size @ ..=limits::PTHREAD_SIZE => Ok(size),
            _ => Err(symbol.object.damaged(Text::PthreadSize)),
        }
    }

    #[inline(never)]
    fn add_thread(self, pointer: u32) -> bool {
        let Some(address) = self.heap().take(Thread::<P>::SIZE, 8, 0) else { return false };
        self.platform.clear(address.get(), Thread::<P>::SIZE);
        let thread = Thread::at(self.platform, address.get());
        thread.details().set_pointer(pointer);
        thread.details().set_next(self.threads());
        self.set_only_thread(if self.threads().is_none() { pointer } else { 0 });
        self.set_threads(Some(thread));
        self.platform.store(pointer, self.empty_dtv() + 8);
        self.platform.store(pointer + 4, thread.address());
        let is_complete = self.reset_thread(thread);
        if !is_complete {
            self.remove_thread(thread);
        }
        is_complete
    }

    #[inline(never)]
    fn reset_thread(self, thread: Thread<P>) -> bool {
        self.reset_caller(thread.caller());
        self.objects().all(|object| object.tls_module() == 0 || thread.provide(object))
    }

    #[inline(never)]
    fn remove_thread(self, thread: Thread<P>) {
        for object in self.objects().filter(|object| object.tls_module() != 0 && !object.is(State::PERMANENT))
        {
            thread.withdraw(object);
        }
        thread.trim_slots(self, 0);
        self.free_error(thread.caller());
        self.threads_cell().unlink(thread, |each| each.details().next_cell());
        self.heap().free(thread.address(), Thread::<P>::SIZE);
    }

    #[inline(always)]
    fn thread_at(self, pointer: u32) -> Option<Thread<P>> {
        self.all_threads().find(|thread| thread.pointer() == pointer)
    }

    /// `_dl_allocate_tls` and `_dl_allocate_tls_init`: readies a new or a reused stack. Returns `pointer`, or 0
    /// if there is no memory.
    pub fn allocate_tls(self, pointer: u32) -> u32 {
        self.lock();
        let is_ready = match self.thread_at(pointer) {
            Some(thread) => {
                self.platform.store(pointer, self.empty_dtv() + 8);
                self.platform.store(pointer + 4, thread.address());
                self.reset_thread(thread)
            }
            None => pointer != 0 && self.add_thread(pointer),
        };
        if !is_ready {
            self.set_errno(Errno::NO_MEMORY);
        }
        self.unlock();
        if is_ready { pointer } else { 0 }
    }

    /// A libc built with assertions aborts unless a failure has set this.
    #[cold]
    fn set_errno(self, errno: Errno) {
        if let Some(variable) = self.find_global(Text::Errno)
            && variable.attributes().kind() == STT_TLS
            && variable.value() & 3 == 0
            && fits(variable.value(), 4, variable.object.tls_size())
            && let block @ 1.. = Thread::current(self.platform).block(variable.object)
        {
            self.platform.store(block + variable.value(), errno.0);
        }
    }

    /// `_dl_deallocate_tls`.
    pub fn deallocate_tls(self, pointer: u32) {
        self.lock();
        if let Some(thread) = self.thread_at(pointer) {
            self.remove_thread(thread);
        }
        self.unlock();
    }

    /// `__tls_get_addr`; 0 if there is no such module.
    pub fn tls_address(self, module: u32, offset: u32) -> u32 {
        self.lock();
        let object = self.objects().find(|object| object.tls_module() == module && module != 0);
        let address =
            object.map_or(0, |object| Thread::current(self.platform).block(object).wrapping_add(offset));
        self.unlock();
        address
    }
}
