//! The process's own memory.
//!
//! Contract: addresses come from the kernel and from the loader's tables. Those may be damaged by the time of a
//! report; a load that faults then enters the handler again, which ends the process. Only `stack.rs` vouches for a
//! `Ram`: the far end of a stack whose mapping the kernel has confirmed, more than a page from the stack pointer.
#![allow(unsafe_code)]

use xtensa_fdpic_abi::addr::{Addr, Ram};
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_bare::raw;

#[derive(Clone, Copy)]
pub struct Own;

impl Words for Own {
    fn word(self, at: Addr) -> u32 {
        unsafe { raw::load(at) }
    }
}

impl Own {
    pub fn string(self, at: Addr) -> &'static [u8] {
        unsafe { raw::c_string(at) }
    }

    pub fn put(self, at: Ram, word: u32) {
        unsafe { raw::store(at, word) }
    }
}
