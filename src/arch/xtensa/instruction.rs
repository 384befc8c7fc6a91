//! The few instructions that the loader has to read or write.

use crate::addr::LinkAddr;

/// The first bytes of an `l32r` into these registers.
pub const L32R_A3: u32 = 0x31;
pub const L32R_A4: u32 = 0x41;

/// Where the literal of the `l32r` at `address` is: up to 2^16 words before it.
#[inline(always)]
pub fn literal_of(address: LinkAddr, instruction: u32) -> LinkAddr {
    address.align_up(4) + ((instruction >> 8 | 0xffff_0000) << 2)
}

/// `movi.n a2, value` and `ret.n`, for a value below 16.
#[inline(always)]
pub fn function_returning(value: u32) -> u32 {
    0xf00d_020c | value << 12
}

/// Where the instruction at `address` leads, if it is a `call0`.
#[inline(always)]
pub fn target_of_call0(address: LinkAddr, instruction: u32) -> Option<LinkAddr> {
    let words = ((instruction << 8) as i32 >> 14) as u32;
    (instruction & 0x3f == 5).then(|| address.align_down(4) + (words.wrapping_add(1) << 2))
}
