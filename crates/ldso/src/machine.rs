//! Raw memory, registers and system calls.
//!
//! Contract: these are safe functions only because the core keeps the promise in [`Platform`]'s documentation,
//! to pass nothing but aligned addresses of memory that it was given. The simulated platform holds it to that.
//! System calls are made with pointers to this crate's locals or with such addresses.
//!
//! [`Platform`]: xtensa_fdpic_core::Platform
#![allow(unsafe_code)]

use core::num::NonZeroU32;
use core::ptr;
use core::sync::atomic::{AtomicU32, Ordering};

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_bare::raw;
use xtensa_fdpic_core::platform::{Routine, SysResult};

// In asm/.
unsafe extern "C" {
    fn ldso_call(first: u32, second: u32, third: u32, entry: u32, got: u32) -> u32;
    fn ldso_hash_name(name: u32) -> u64;
    fn ldso_difference(first: u32, second: u32, size: u32) -> u32;
    fn ldso_set_thread_pointer(pointer: u32);
    safe fn ldso_debug_state();
    fn ldso_finaliser();
    fn ldso_error_slot();
    fn ldso_deferred();
    fn ldso_static_tls();
    fn ldso_dynamic_tls();
    fn ldso_absent_tls();
}

pub fn address_of<T: ?Sized>(pointer: *const T) -> u32 {
    pointer.cast::<u8>().expose_provenance() as u32
}

fn pointer<T>(address: u32) -> *mut T {
    ptr::with_exposed_provenance_mut(address as usize)
}

pub fn non_null(address: u32) -> NonZeroU32 {
    unsafe { NonZeroU32::new_unchecked(address) }
}

pub fn load(address: u32) -> u32 {
    unsafe { pointer::<u32>(address).read() }
}

pub fn load_whole(address: u32) -> u32 {
    unsafe { raw::load(Addr::new(address)) }
}

pub fn touch_byte(address: u32) {
    unsafe { pointer::<u8>(address).read_volatile() };
}

pub fn store<T>(address: u32, value: T) {
    unsafe { pointer::<T>(address).write(value) }
}

pub fn copy(to: u32, from: u32, size: u32) {
    unsafe { ptr::copy_nonoverlapping(pointer::<u8>(from), pointer(to), size as usize) }
}

/// The builtin is five times as long, for the sake of long copies that are not aligned. The loader makes none.
#[cfg_attr(target_arch = "xtensa", unsafe(no_mangle))]
#[cfg_attr(not(target_arch = "xtensa"), expect(dead_code))]
unsafe extern "C" fn memcpy(to: *mut u8, from: *const u8, size: usize) -> *mut u8 {
    let (mut next, mut from, end) = (to, from, to.wrapping_add(size));
    macro_rules! step {
        ($kind:ty) => {
            unsafe { next.cast::<$kind>().write_volatile(from.cast::<$kind>().read_volatile()) };
            (next, from) = (next.wrapping_add(size_of::<$kind>()), from.wrapping_add(size_of::<$kind>()));
        };
    }
    if (to.addr() | from.addr()) & 3 == 0 {
        while next.addr() != end.addr() & !3 {
            step!(u32);
        }
    }
    while next != end {
        step!(u8);
    }
    to
}

/// libc's bss is cleared at every start, and `memset` spends three instructions on each word.
pub fn clear(mut address: u32, size: u32) {
    let end = address + size;
    macro_rules! zero {
        ($kind:ty: $($offset:literal)*) => { $(unsafe { pointer::<$kind>(address + $offset).write_volatile(0) };)* };
    }
    while address & 3 != 0 && address != end {
        zero!(u8: 0);
        address += 1;
    }
    let blocks_end = address + ((end - address) & !63);
    while address != blocks_end {
        zero!(u32: 0 4 8 12 16 20 24 28 32 36 40 44 48 52 56 60);
        address += 64;
    }
    while address < end & !3 {
        zero!(u32: 0);
        address += 4;
    }
    while address != end {
        zero!(u8: 0);
        address += 1;
    }
}

pub fn sweep(address: u32, size: u32) {
    unsafe { raw::sweep(Addr::new(address), size) }
}

pub fn hash_name(name: u32) -> (u32, u32) {
    let both = unsafe { ldso_hash_name(name) };
    (both as u32, (both >> 32) as u32)
}

pub fn difference(first: u32, second: u32, size: u32) -> u32 {
    unsafe { ldso_difference(first, second, size) }
}

pub fn compare_exchange(address: u32, old: u32, new: u32) -> u32 {
    let word = unsafe { AtomicU32::from_ptr(pointer(address)) };
    let (Ok(found) | Err(found)) = word.compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst);
    found
}

pub fn syscall<const COUNT: usize>(number: u32, arguments: [u32; COUNT]) -> SysResult {
    unsafe { raw::syscall(number, arguments) }
}

pub fn call(first: u32, second: u32, third: u32, entry: u32, got: u32) -> u32 {
    unsafe { ldso_call(first, second, third, entry, got) }
}

pub fn set_thread_pointer(pointer: u32) {
    unsafe { ldso_set_thread_pointer(pointer) }
}

pub fn notify_debugger() {
    ldso_debug_state();
}

#[inline(always)] // Without a constant, the match would become a table of pointers.
pub fn routine(routine: Routine) -> u32 {
    let code: unsafe extern "C" fn() = match routine {
        Routine::DebugState => ldso_debug_state,
        Routine::Finaliser => ldso_finaliser,
        Routine::ErrorSlot => ldso_error_slot,
        Routine::Deferred => ldso_deferred,
        Routine::StaticTls => ldso_static_tls,
        Routine::DynamicTls => ldso_dynamic_tls,
        Routine::AbsentTls => ldso_absent_tls,
    };
    address_of(code as *const ())
}
