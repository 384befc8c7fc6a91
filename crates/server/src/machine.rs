//! The routines in start.S, and what else only the server asks of the machine. Each has its contract.
#![allow(unsafe_code)]

use core::sync::atomic::{AtomicU32, Ordering};

use xtensa_fdpic_abi::addr::{Addr, PAGE, Ram};
use xtensa_fdpic_abi::buses::{self, BLOCK};
use xtensa_fdpic_abi::errno::{SysResult, checked};
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::raw::{self, address_of};
use xtensa_fdpic_bare::system::{self, Action, SET_SIZE};

unsafe extern "C" {
    fn server_clone(flags: u32) -> u32;
    fn server_syscall_instruction();
    fn server_note_signal();
    fn server_return_from_signal();
}

/// Makes a child that shares our memory and spins, and returns its ID.
pub fn spinning_child() -> SysResult {
    checked(unsafe { server_clone(CLONE_VM | SIGCHLD) })
}

fn code_address(code: unsafe extern "C" fn()) -> u32 {
    (code as *const ()).expose_provenance() as u32
}

/// There is one address space, so any process can run this instruction.
pub fn syscall_instruction() -> Addr {
    Addr::new(code_address(server_syscall_instruction))
}

/// A list of C strings on the initial stack, which ends with a null pointer.
#[derive(Clone, Copy)]
pub struct Strings(Addr);

impl Strings {
    /// # Safety
    ///
    /// `stack` must be the initial stack pointer.
    pub unsafe fn arguments(stack: Addr) -> Self {
        Self(stack + 4)
    }

    pub fn address(self) -> Addr {
        self.0
    }

    /// Only for the arguments, or their rest: the list that follows them.
    pub fn environment(self) -> Self {
        Self(self.0 + 4 * (self.count() as u32 + 1))
    }
}

impl Iterator for Strings {
    type Item = &'static [u8];

    fn next(&mut self) -> Option<&'static [u8]> {
        let string = Addr::new(unsafe { raw::load(self.0) }).non_null()?.get();
        self.0 += 4;
        Some(unsafe { raw::c_string(string) })
    }
}

/// Notes that a signal has come. The kernel keeps its address, so it must be a part of the server's state.
pub struct Catcher {
    signal: AtomicU32,
    /// Descriptors.
    handler: [u32; 2],
    restorer: [u32; 2],
}

impl Catcher {
    pub fn catch(&mut self, signal: u32) {
        self.handler = [code_address(server_note_signal), raw::place_of(&mut self.signal)];
        self.restorer = [code_address(server_return_from_signal), 0];
        let (handler, restorer) = (address_of(&self.handler), address_of(&self.restorer));
        let action = Action { handler, flags: SA_RESTORER, restorer, mask: [0; 2] };
        let _ = unsafe { raw::syscall(__NR_rt_sigaction, [signal, address_of(&action), 0, SET_SIZE]) };
    }

    pub fn has_caught(&self) -> bool {
        self.signal.load(Ordering::Relaxed) != 0
    }
}

fn own_ram<T>(value: &T) -> Ram {
    Ram::vouch(address_of(value))
}

/// The kernel tells the buses' distance only by where it returns an executable mapping. No other mapping of the
/// server's has the probe's size, so only the probe is unmapped.
pub fn measure_distance() -> Option<u32> {
    const SIZE: u32 = 3 * PAGE;
    let probe = system::map_pages(SIZE, PROT_READ | PROT_EXEC).ok()?;
    let is_known = |distance: &u32| system::knows_mapping(probe - *distance, SIZE) == Some(true);
    let distance =
        core::iter::once(0).chain(buses::possible_distances(probe, own_ram(&probe))).find(is_known)?;
    let _ = unsafe { raw::syscall(__NR_munmap, [(probe - distance).get(), SIZE]) };
    Some(distance)
}

/// `distance` is the measured one, and a part of the server's state. That and the stack are the server's own RAM.
pub fn flush_caches(code: Ram, distance: &u32) {
    buses::flush(code, [own_ram(&code), own_ram(distance)], *distance, &Chip);
}

/// Only `buses::flush` has one. It sweeps blocks that hold our RAM, and unmaps the pages that it has mapped.
struct Chip;

impl buses::Flusher for Chip {
    fn sweep(&self, block: Addr) {
        unsafe { raw::sweep(block, BLOCK) }
    }

    fn map_page(&self) -> Option<Ram> {
        Some(Ram::vouch(system::map_pages(PAGE, PROT_READ | PROT_WRITE).ok()?.get()))
    }

    fn unmap_page(&self, page: Ram) {
        let _ = unsafe { raw::syscall(__NR_munmap, [page.get(), PAGE]) };
    }
}
