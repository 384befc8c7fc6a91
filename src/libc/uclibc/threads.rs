//! libc's three ways with threads: NPTL, LinuxThreads, and none.
//!
//! LinuxThreads never tells the loader of a thread. All of its threads have the first one's thread pointer, but each
//! is a process of its own to the kernel.

use xtensa_fdpic_abi::numbers::SIGKILL;

use super::variables::Libc;
use crate::addr::{PAGE, Ram};
use crate::diagnostics::Result;
use crate::elf::Symbol;
use crate::elf::constants::STT_TLS;
use crate::limits;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Held;
use crate::support::fits;
use crate::texts::Text;

/// Room below the first thread's TCB for a threaded libc that does not say how much it needs.
const UNSTATED_PTHREAD_SIZE: u32 = 2048;

impl<P: Platform> Libc<P> {
    /// The size of `struct pthread`, which lies below the TCB.
    pub fn pthread_size(self, held: Held) -> Result<u32> {
        let Some(symbol) = self.linker.find_global(held, Text::PthreadSize) else {
            let has_tls = self.object().is_some_and(|libc| libc.elf().tls_size() != 0);
            return Ok(if has_tls { UNSTATED_PTHREAD_SIZE } else { 0 });
        };
        match self.platform.read(symbol.elf().table(symbol.linked_at(), 4, Text::PthreadSize)?) {
            size @ ..=limits::PTHREAD_SIZE => Ok(size),
            _ => Err(symbol.object.damaged(Text::PthreadSize)),
        }
    }

    /// The bottom and the size of a later thread's stack, below `struct pthread`. That has its block's start and size, at
    /// an offset that varies. Only a block that libc has mapped for the thread is taken, and none that the program gave.
    #[cold]
    pub fn stack_of(self, held: Held, thread_pointer: Ram) -> Option<(Ram, u32)> {
        let (platform, top) = (self.platform, thread_pointer - self.pthread_size(held).ok()?);
        let mut place = top.align_up(4);
        while place + 8 <= thread_pointer {
            let (start, size) = (platform.get(place), platform.get(place + 4));
            let below = top.get().wrapping_sub(start);
            if below < size && start.is_multiple_of(PAGE) && platform.knows_mapping(start, size) == Some(true)
            {
                return Some((top - below, below));
            }
            place += 4;
        }
        None
    }

    /// Whether it makes threads without thread-local storage.
    pub fn has_linux_threads(self, held: Held) -> bool {
        self.object().is_some_and(|libc| libc.elf().tls_size() == 0)
            && self.linker.find_global(held, Text::CreateThread).is_some()
    }

    /// An aligned word of TLS. A libc built with assertions aborts unless a thread that got no TLS has set it.
    pub fn errno(self, held: Held) -> Option<Symbol<P>> {
        self.linker.find_global(held, Text::Errno).filter(|variable| {
            variable.attributes().kind() == STT_TLS
                && variable.value() & 3 == 0
                && fits(variable.value(), 4, variable.elf().tls_size())
        })
    }

    /// Before an exit that must end the process. A later thread of LinuxThreads would end alone, unless it dies of
    /// a signal.
    #[cold]
    pub fn doom_other_threads(self) {
        let (first, me) = (self.linker.first_process(), self.platform.process_id());
        if first != 0 && first != me {
            self.platform.signal(me, SIGKILL);
        }
    }
}
