//! The library behind `LD_DEBUG=crash`: a fatal signal prints what happened, and then takes its course.
//!
//! It needs no libc and has no relocations, and is built as the loader is (docs/building.md). The report's format is
//! in docs/debugging.md.
#![no_std]

mod callers;
mod machine;
mod modules;
mod path;
mod report;
mod stack;

use core::sync::atomic::{AtomicU32, Ordering::Relaxed, Ordering::SeqCst};

use xtensa_fdpic_bare::machine::{address_of, exit, load, long_syscall, place_of, syscall};
use xtensa_fdpic_bare::numbers::*;

use modules::Modules;
use stack::FirstStack;

const FATAL: [u32; 7] = [SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGSEGV, SIGSYS];
const MASK_SIZE: u32 = 8;

/// It starts as zeroes.
#[repr(C, align(16))]
struct State {
    /// Where the first thread's signals are delivered, so that one can follow an overflow.
    signal_stack: [u8; 8192],
    /// Where the report is made. Another thread's own stack may have no room left.
    work_stack: [u8; 3072],
    /// The thread that is making a report, and its signal.
    reporter: AtomicU32,
    signal: AtomicU32,
    handler: [u32; 2],
    modules: Modules,
    first_stack: FirstStack,
}

#[inline(never)]
fn set_action(signal: u32, handler: u32) {
    // The handler never returns. It can be entered again, by a fault of its own.
    let action = [handler, SA_SIGINFO | SA_ONSTACK | SA_NODEFER, 0, 0, 0];
    let _ = syscall(__NR_rt_sigaction, signal, address_of(&action), 0, MASK_SIZE);
}

fn install(state: &mut State, got: u32, stack_pointer: u32) {
    state.modules = Modules::around(load(got + 8));
    state.first_stack = FirstStack::find(stack_pointer);
    state.handler = [machine::handler(), address_of(state)];
    let stack = [place_of(&mut state.signal_stack), 0, size_of_val(&state.signal_stack) as u32];
    let _ = syscall(__NR_sigaltstack, address_of(&stack), 0, 0, 0);
    for signal in &FATAL {
        let mut old = [0; 5];
        if syscall(__NR_rt_sigaction, *signal, 0, place_of(&mut old), MASK_SIZE).is_ok() && old[0] == 0 {
            set_action(*signal, address_of(&state.handler));
        }
    }
}

fn thread_id() -> u32 {
    syscall(__NR_gettid, 0, 0, 0, 0).unwrap_or(0)
}

/// Returns once this thread may make its report.
fn take_turn(state: &State, signal: u32) {
    let thread = thread_id();
    while let Err(reporter) = state.reporter.compare_exchange(0, thread, SeqCst, SeqCst) {
        if reporter == thread {
            report::say_cut_short();
            die(state);
        }
        let mut second = [1, 0, 0, 0];
        let _ = long_syscall(__NR_ppoll_time64, 0, 0, place_of(&mut second), 0, &[0, 0]);
    }
    state.signal.store(signal, Relaxed);
}

#[inline(never)]
fn die(state: &State) -> ! {
    let (signal, thread) = (state.signal.load(Relaxed), thread_id());
    set_action(signal, 0);
    // The child of a `vfork` shares this memory with a parent that lives on.
    if syscall(__NR_getpid, 0, 0, 0, 0) != Ok(state.first_stack.thread) {
        state.reporter.store(0, SeqCst);
    }
    let _ = syscall(__NR_rt_sigprocmask, SIG_UNBLOCK, address_of(&[1u32 << (signal - 1), 0]), 0, MASK_SIZE);
    let _ = syscall(__NR_tkill, thread, signal, 0, 0);
    exit(128 + signal)
}
