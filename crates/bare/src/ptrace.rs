//! The ptrace requests. They can harm the thread that is traced, but not the caller's memory.
//!
//! Contract: that of `calls!`.
#![allow(unsafe_code)]

use xtensa_fdpic_abi::numbers::*;

use crate::raw::{address_of, calls, place_of};
use crate::system::{SET_SIZE, SignalInfo, SignalSet};

/// The requests whose data is a signal or options.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Command {
    Seize = PTRACE_SEIZE,
    Interrupt = PTRACE_INTERRUPT,
    Continue = PTRACE_CONT,
    RunToSyscall = PTRACE_SYSCALL,
    Step = PTRACE_SINGLESTEP,
    Detach = PTRACE_DETACH,
}

/// The requests that store one word.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Question {
    Register = PTRACE_PEEKUSR,
    EventDetail = PTRACE_GETEVENTMSG,
    LoadMap = PTRACE_GETFDPIC,
}

/// `struct user_pt_regs`. With the call0 ABI the register window never moves.
#[repr(C)]
pub struct Registers {
    pub special: [u32; 64],
    pub general: [u32; 64],
}

calls! {
    pub fn command(thread: u32, command: Command, data: u32) = __NR_ptrace(command as u32, thread, 0, data);
    pub fn ask(thread: u32, question: Question, which: u32, answer: &mut u32) =
        __NR_ptrace(question as u32, thread, which, place_of(answer));
    pub fn set_register(thread: u32, register: u32, value: u32) = __NR_ptrace(PTRACE_POKEUSR, thread, register, value);
    pub fn registers(thread: u32, all: &mut Registers) = __NR_ptrace(PTRACE_GETREGS, thread, 0, place_of(all));
    pub fn set_registers(thread: u32, all: &Registers) = __NR_ptrace(PTRACE_SETREGS, thread, 0, address_of(all));
    pub fn signal_info(thread: u32, info: &mut SignalInfo) = __NR_ptrace(PTRACE_GETSIGINFO, thread, 0, place_of(info));
    /// Returns 1 if there is one at `index` in the queue.
    pub fn queued_signal(thread: u32, index: u32, info: &mut SignalInfo) =
        __NR_ptrace(PTRACE_PEEKSIGINFO, thread, address_of(&[index, 0, 0, 1u32]), place_of(info));
    pub fn set_blocked(thread: u32, signals: &SignalSet) =
        __NR_ptrace(PTRACE_SETSIGMASK, thread, SET_SIZE, address_of(signals));
    /// One of the core's breakpoints: an address and a control word.
    pub fn hardware_slot(thread: u32, index: u32, slot: &mut [u32; 2]) =
        __NR_ptrace(PTRACE_GETHBPREGS, thread, index, place_of(slot));
    pub fn set_hardware_slot(thread: u32, index: u32, slot: &[u32; 2]) =
        __NR_ptrace(PTRACE_SETHBPREGS, thread, index, address_of(slot));
}
