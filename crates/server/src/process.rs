//! The process that is debugged.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_remote::Motion;

use crate::breakpoints::Breakpoints;
use crate::choice::Copies;
use crate::memory::{Memory, Range};
use crate::message::Message;
use crate::threads::Threads;
use crate::tracee::{Status, Tracee};

pub struct Process {
    pub id: u32,
    pub was_attached: bool,
    pub has_ended: bool,
    pub end_status: Status,
    /// A thread that there was no room for. It is held until the process is let go; 0 if there is none.
    pub surplus: Tracee,
    /// What gdb wants of threads that it does not know yet.
    pub usual_motion: Motion,
    /// One bit for each signal, from 1, that gdb need not hear of.
    pub passed_signals: [u32; 2],
    /// Instructions that were single-stepped for a point since gdb last spoke, and the point that gdb was told of.
    pub slow_steps: u32,
    pub explained_point: Addr,
    /// Only after an attach.
    pub loader_text: Range,
    /// What gdb is told when it next listens.
    pub notes: Message,
    pub memory: Memory,
    pub copies: Copies,
    pub breakpoints: Breakpoints,
    pub threads: Threads,
}
