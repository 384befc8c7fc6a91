//! The entry point.
//!
//! Contract: every field of [`State`] is valid when all its bytes are 0. An enum in it has an explicit
//! representation, and no field is a reference or an `Option`. It is never moved or freed.
#![allow(unsafe_code)]

use core::ptr;

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system::{exit, map_pages};

use crate::machine::Strings;
use crate::{FAILURE_STATUS, State};

#[unsafe(no_mangle)]
extern "C" fn server_start(stack: u32) -> ! {
    let Ok(address) = map_pages(size_of::<State>() as u32, PROT_READ | PROT_WRITE) else {
        File::ERRORS.write(b"xtensa-fdpic-server: not enough memory\n");
        exit(FAILURE_STATUS)
    };
    let state = unsafe { &mut *ptr::with_exposed_provenance_mut(address.get() as usize) };
    exit(crate::main(state, unsafe { Strings::arguments(Addr::new(stack)) }))
}
