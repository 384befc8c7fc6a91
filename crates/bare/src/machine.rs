//! Raw memory and system calls.
//!
//! Contract: these are safe functions only because callers pass addresses of their own locals and state, or ones
//! that the kernel or the loader gave them, and give a system call no more room than the address has.
#![allow(unsafe_code)]

use core::{ptr, slice};

use crate::numbers::*;

pub const PAGE: u32 = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Errno(pub u32);

pub type Result<T = u32> = core::result::Result<T, Errno>;

// In asm/machine.S.
unsafe extern "C" {
    fn ldso_syscall6(number: u32, second: u32, third: u32, fourth: u32, first: u32, rest: &[u32; 2]) -> u32;
}

/// Splits what a system call returned.
pub fn checked(result: u32) -> Result {
    if result.wrapping_neg().wrapping_sub(1) < PAGE - 1 {
        Err(Errno(result.wrapping_neg()))
    } else {
        Ok(result)
    }
}

#[inline(never)]
pub fn long_syscall(
    number: u32,
    first: u32,
    second: u32,
    third: u32,
    fourth: u32,
    rest: &[u32; 2],
) -> Result {
    checked(unsafe { ldso_syscall6(number, second, third, fourth, first, rest) })
}

#[inline(never)]
pub fn syscall(number: u32, first: u32, second: u32, third: u32, fourth: u32) -> Result {
    let rest = [0; 2];
    long_syscall(number, first, second, third, fourth, &rest)
}

pub fn exit(status: u32) -> ! {
    loop {
        let _ = syscall(__NR_exit_group, status, 0, 0, 0);
    }
}

/// New zeroed memory.
pub fn map_pages(size: u32, protection: u32) -> Result {
    long_syscall(__NR_mmap2, 0, size, protection, MAP_PRIVATE | MAP_ANONYMOUS, &[u32::MAX, 0])
}

/// Whether the kernel knows a mapping of this process by exactly this range.
pub fn has_mapping(address: u32, size: u32) -> bool {
    syscall(__NR_mremap, address, size, size, 0).is_ok()
}

/// For the kernel to read.
pub fn address_of<T: ?Sized>(value: &T) -> u32 {
    ptr::from_ref(value).cast::<u8>().expose_provenance() as u32
}

/// For the kernel to write.
pub fn place_of<T: ?Sized>(value: &mut T) -> u32 {
    ptr::from_mut(value).cast::<u8>().expose_provenance() as u32
}

/// Volatile, so that it is never narrowed: on the ESP32-S3's instruction bus that would trap.
pub fn load(address: u32) -> u32 {
    unsafe { ptr::with_exposed_provenance::<u32>(address as usize).read_volatile() }
}

pub fn store(address: u32, word: u32) {
    unsafe { ptr::with_exposed_provenance_mut::<u32>(address as usize).write_volatile(word) }
}

/// The string at `address`, which must stay as it is. Its terminator follows the result.
pub fn c_string(address: u32) -> &'static [u8] {
    let start = ptr::with_exposed_provenance::<u8>(address as usize);
    let mut length = 0;
    while unsafe { start.add(length).read_volatile() } != 0 {
        length += 1;
    }
    unsafe { slice::from_raw_parts(start, length) }
}
