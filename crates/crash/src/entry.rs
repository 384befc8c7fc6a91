//! The entry points, and the handlers that lead to them.
//!
//! Contract: start.S passes its own zeroed `.bss` as the state, and the kernel's pointers as they came. The state is
//! borrowed mutably only before the handler exists. It is never unloaded, so the kernel may keep pointers into it.
#![allow(unsafe_code)]

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::raw::{address_of, place_of, syscall};
use xtensa_fdpic_bare::system::{Action, SET_SIZE, SignalInfo, has_default_action};

use crate::modules::Modules;
use crate::report;
use crate::stack::FirstStack;
use crate::state::State;

const FATAL: [u32; 7] = [SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGSEGV, SIGSYS];

/// The size of `crash_state`.
const _: () = assert!(size_of::<State>() <= 12288);

unsafe extern "C" {
    fn crash_handler();
    fn crash_change_stack(info: &SignalInfo, context: u32, state: u32, stack_end: u32) -> !;
}

#[unsafe(no_mangle)]
extern "C" fn crash_install(state: &mut State, got: u32, stack_pointer: u32) {
    state.modules = Modules::around(Addr::new(got));
    state.first_stack = FirstStack::find(Addr::new(stack_pointer));
    state.handler = [(crash_handler as *const ()).expose_provenance() as u32, address_of(state)];
    let stack = [place_of(&mut state.signal_stack), 0, size_of_val(&state.signal_stack) as u32];
    let _ = unsafe { syscall(__NR_sigaltstack, [address_of(&stack), 0]) };
    // The handler never returns. It can be entered again, by a fault of its own.
    let flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER;
    let action = Action { handler: address_of(&state.handler), flags, ..Action::default() };
    for signal in FATAL.iter().filter(|signal| has_default_action(**signal)) {
        let _ = unsafe { syscall(__NR_rt_sigaction, [*signal, address_of(&action), 0, SET_SIZE]) };
    }
}

#[unsafe(no_mangle)]
extern "C" fn crash_receive(signal: u32, info: &SignalInfo, context: u32, state: &State) -> ! {
    if !state.take_turn(signal) {
        report::say_cut_short();
        state.die();
    }
    let stack_end = address_of(&state.work_stack) + size_of_val(&state.work_stack) as u32;
    unsafe { crash_change_stack(info, context, address_of(state), stack_end) }
}

#[unsafe(no_mangle)]
extern "C" fn crash_report(info: &SignalInfo, context: u32, state: &State) -> ! {
    report::print(state, info, Addr::new(context));
    state.die()
}
