//! The entry point, and the routines in start.S.
//!
//! Contract: every field of [`State`] is valid when all its bytes are 0. An enum in it has an explicit
//! representation, and no field is a reference or an `Option`.
#![allow(unsafe_code)]

use core::ptr;

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::machine::{Result, checked, exit, map_pages};
use xtensa_fdpic_bare::numbers::*;

use crate::{FAILURE_STATUS, State};

unsafe extern "C" {
    fn server_clone(flags: u32) -> u32;
    fn server_syscall_instruction();
    fn server_note_signal();
    fn server_return_from_signal();
}

#[unsafe(no_mangle)]
extern "C" fn server_start(stack: u32) -> ! {
    let Ok(address) = map_pages(size_of::<State>() as u32, PROT_READ | PROT_WRITE) else {
        File::ERRORS.write(b"xtensa-fdpic-server: not enough memory\n");
        exit(FAILURE_STATUS)
    };
    exit(crate::main(unsafe { &mut *ptr::with_exposed_provenance_mut(address as usize) }, stack))
}

/// Makes a child that shares our memory and spins, and returns its ID.
pub fn spinning_child() -> Result {
    checked(unsafe { server_clone(CLONE_VM | SIGCHLD) })
}

#[inline(always)]
fn code_address(code: unsafe extern "C" fn()) -> u32 {
    (code as *const ()).expose_provenance() as u32
}

/// There is one address space, so any process can run this instruction.
pub fn syscall_instruction() -> u32 {
    code_address(server_syscall_instruction)
}

pub fn signal_handler() -> u32 {
    code_address(server_note_signal)
}

pub fn signal_return() -> u32 {
    code_address(server_return_from_signal)
}
