//! The entry points, and the routines in start.S.
//!
//! Contract: start.S passes its own zeroed `.bss` as the state, and the kernel's pointers as they came. The state is
//! borrowed mutably only before the handler exists.
#![allow(unsafe_code)]

use xtensa_fdpic_bare::machine::address_of;

use crate::{State, report};

/// The size of `crash_state`.
const _: () = assert!(size_of::<State>() <= 12288);

unsafe extern "C" {
    fn crash_handler();
    fn crash_change_stack(info: u32, context: u32, state: u32, stack_end: u32) -> !;
    safe fn crash_thread_pointer() -> u32;
}

#[unsafe(no_mangle)]
extern "C" fn crash_install(state: &mut State, got: u32, stack_pointer: u32) {
    crate::install(state, got, stack_pointer);
}

#[unsafe(no_mangle)]
extern "C" fn crash_receive(signal: u32, info: u32, context: u32, state: &State) -> ! {
    crate::take_turn(state, signal);
    let stack_end = address_of(&state.work_stack) + size_of_val(&state.work_stack) as u32;
    unsafe { crash_change_stack(info, context, address_of(state), stack_end) }
}

#[unsafe(no_mangle)]
extern "C" fn crash_report(info: u32, context: u32, state: &State) -> ! {
    report::print(state, info, context);
    crate::die(state)
}

pub fn handler() -> u32 {
    (crash_handler as *const ()).expose_provenance() as u32
}

pub fn thread_pointer() -> u32 {
    crash_thread_pointer()
}
