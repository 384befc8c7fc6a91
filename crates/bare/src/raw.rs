//! Memory and system calls by bare numbers. With no MMU, nothing stops a wrong one, so each has its contract.
#![allow(unsafe_code)]

use core::{ptr, slice};

use xtensa_fdpic_abi::addr::{Addr, Ram};
use xtensa_fdpic_abi::errno::{SysResult, checked};

// In asm/machine.S.
unsafe extern "C" {
    fn ldso_syscall3(number: u32, second: u32, third: u32, first: u32) -> u32;
    fn ldso_syscall6(number: u32, second: u32, third: u32, fourth: u32, first: u32, rest: &[u32; 2]) -> u32;
    safe fn ldso_thread_pointer() -> u32;
}

/// # Safety
///
/// Whatever the call reads or writes through its arguments, now or later, must be the caller's to hand over. It must
/// unmap nothing that is in use.
pub unsafe fn syscall<const COUNT: usize>(number: u32, arguments: [u32; COUNT]) -> SysResult {
    let at = |index: usize| arguments.get(index).copied().unwrap_or(0);
    checked(match COUNT {
        ..=3 => unsafe { ldso_syscall3(number, at(1), at(2), at(0)) },
        _ => unsafe { ldso_syscall6(number, at(1), at(2), at(3), at(0), &[at(4), at(5)]) },
    })
}

/// Defines safe system calls. Each pointer must come from a reference among the parameters, with no more room than
/// that has, and the kernel must keep none.
macro_rules! calls {
    ($($(#[$meta:meta])* $visible:vis fn $name:ident $parameters:tt = $number:ident($($argument:expr),*);)*) => { $(
        $(#[$meta])*
        $visible fn $name $parameters -> xtensa_fdpic_abi::errno::SysResult {
            unsafe { $crate::raw::syscall($number, [$($argument),*]) }
        }
    )* };
}
pub(crate) use calls;

/// For the kernel to read.
pub fn address_of<T: ?Sized>(value: &T) -> u32 {
    ptr::from_ref(value).cast::<u8>().expose_provenance() as u32
}

/// For the kernel to write.
pub fn place_of<T: ?Sized>(value: &mut T) -> u32 {
    ptr::from_mut(value).cast::<u8>().expose_provenance() as u32
}

pub fn thread_pointer() -> Addr {
    Addr::new(ldso_thread_pointer())
}

/// Volatile, so that it is never narrowed: on the ESP32-S3's instruction bus that would trap.
///
/// # Safety
///
/// `at` must be aligned. It must be RAM or flash, unless the caller is ready for a signal.
pub unsafe fn load(at: Addr) -> u32 {
    unsafe { ptr::with_exposed_provenance::<u32>(at.get() as usize).read_volatile() }
}

/// # Safety
///
/// `at` must be an aligned word of this process, which nothing else is using.
pub unsafe fn store(at: Ram, word: u32) {
    unsafe { ptr::with_exposed_provenance_mut::<u32>(at.get() as usize).write_volatile(word) }
}

/// Reads a word of each cache line. The shortest that the ESP32-S3 has is 16 bytes.
///
/// # Safety
///
/// The range must be aligned RAM or flash, whoever owns it, and `size` a multiple of 128.
pub unsafe fn sweep(mut start: Addr, size: u32) {
    let end = start + size;
    macro_rules! read {
        ($($offset:literal)*) => { $(unsafe { load(start + $offset) };)* };
    }
    while start != end {
        read!(0 16 32 48 64 80 96 112);
        start += 128;
    }
}

/// # Safety
///
/// `at` must be a C string that stays as it is, unless the caller is ready for a signal.
pub unsafe fn c_string(at: Addr) -> &'static [u8] {
    let start = ptr::with_exposed_provenance::<u8>(at.get() as usize);
    let mut length = 0;
    while unsafe { start.add(length).read_volatile() } != 0 {
        length += 1;
    }
    unsafe { slice::from_raw_parts(start, length) }
}
