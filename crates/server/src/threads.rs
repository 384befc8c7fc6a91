//! The traced threads. With LinuxThreads, each is a process of its own.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_remote::Motion;

use crate::hardware::Slots;
use crate::tracee::Tracee;

const MOST_THREADS: usize = 128;

/// Why a thread has stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub enum Stop {
    /// For nothing that gdb need know.
    Quiet,
    /// A breakpoint, or the end of a step.
    Trap,
    Watch(Addr),
    Signal(u32),
    /// For gdb's Ctrl-C.
    Interrupt,
    Exec,
    Vfork(Tracee),
}

/// What is being done about a thread's `mmap`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Mapping {
    Untouched,
    /// It makes a copy as it is.
    Writable,
    Changed,
    /// There was no memory for a copy, and the call is made again as it was.
    Repeated,
}

pub struct Thread {
    /// 0 in a free entry.
    pub id: Tracee,
    pub is_running: bool,
    /// A new one whose maker has not told of it yet, or the child of a `vfork`. gdb is not shown these.
    pub is_stranger: bool,
    pub is_in_syscall: bool,
    /// Only such a stop can pass a signal on.
    pub is_at_signal: bool,
    /// The kernel starts a single step only from where it deals with signals, not from the end of a system call.
    pub can_step: bool,
    /// It was last resumed for one instruction, from `step_start`.
    pub is_stepping: bool,
    pub step_start: Addr,
    /// It has mapped code since it last passed the loader's hook.
    pub is_loading: bool,
    pub mapping: Mapping,
    /// What gdb wants of it.
    pub motion: Motion,
    /// To be delivered when it goes on.
    pub signal: u32,
    /// One that gdb has been told of, and has not yet passed or dropped.
    pub reported_signal: u32,
    /// One that we have sent it for gdb, which must not be reported.
    pub sent_signal: u32,
    /// What happened to it while another thread's stop was being reported.
    pub unreported: Stop,
    pub slots: Slots,
    /// The system call that it was waiting in when gdb moved it away from `interrupted_at`.
    pub interrupted_call: u32,
    pub interrupted_at: Addr,
}

pub struct Threads {
    /// No entry from this one on is in use.
    count: usize,
    entries: [Thread; MOST_THREADS],
}

impl Threads {
    pub fn all(&mut self) -> impl Iterator<Item = &mut Thread> {
        self.entries.iter_mut().take(self.count).filter(|thread| thread.id.0 != 0)
    }

    /// Those that gdb knows.
    pub fn shown(&mut self) -> impl Iterator<Item = &mut Thread> {
        self.all().filter(|thread| !thread.is_stranger)
    }

    /// The first from `*index` on, for a walk during which threads come and go.
    pub fn next(&mut self, index: &mut usize) -> Option<&mut Thread> {
        let mut rest = self.entries.iter_mut().take(self.count).enumerate().skip(*index);
        let (found, thread) = rest.find(|(_, thread)| thread.id.0 != 0)?;
        *index = found + 1;
        Some(thread)
    }

    pub fn get(&mut self, id: Tracee) -> Option<&mut Thread> {
        self.all().find(|thread| thread.id == id)
    }

    /// Adds one that is stopped. Fails if the list is full.
    pub fn add(&mut self, id: Tracee) -> Option<&mut Thread> {
        let (index, free) = self.entries.iter_mut().enumerate().find(|(_, thread)| thread.id.0 == 0)?;
        self.count = self.count.max(index + 1);
        *free = Thread {
            id,
            is_running: false,
            is_stranger: false,
            is_in_syscall: false,
            is_at_signal: false,
            can_step: false,
            is_stepping: false,
            step_start: Addr::NULL,
            is_loading: false,
            mapping: Mapping::Untouched,
            motion: Motion::Stay,
            signal: 0,
            reported_signal: 0,
            sent_signal: 0,
            unreported: Stop::Quiet,
            slots: Slots::default(),
            interrupted_call: 0,
            interrupted_at: Addr::NULL,
        };
        Some(free)
    }

    pub fn remove(&mut self, id: Tracee) {
        if let Some(thread) = self.get(id) {
            thread.id = Tracee(0);
        }
    }
}
