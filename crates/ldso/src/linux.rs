//! The [`Platform`] of a process on no-MMU Xtensa Linux.

use core::ffi::CStr;
use core::mem::MaybeUninit;
use core::num::NonZeroU32;

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::{raw, system};
use xtensa_fdpic_core::platform::{Errno, FileInfo, Mapping, PAGE, Routine, SysResult};
use xtensa_fdpic_core::{Platform, TEXTS};

use crate::machine::{self, address_of, syscall};

/// `ST_RDONLY`, which the kernel's headers leave to libc.
const READ_ONLY_MOUNT: u32 = 1;
/// More than the frames between a caller of `unused_stack` and its use of the answer.
const STACK_MARGIN: u32 = 256;
const LONGEST_OVERLAPPING_RUN: u32 = 4 << 20;

#[derive(Clone, Copy)]
pub struct Linux;

fn open(path: u32, flags: u32) -> SysResult<u32> {
    syscall(__NR_open, [path, flags | O_CLOEXEC | O_LARGEFILE | O_NOCTTY, 0o600])
}

fn map(size: u32, protection: u32, flags: u32, file: u32, page: u32) -> SysResult<u32> {
    syscall(__NR_mmap2, [0, size, protection, flags, file, page])
}

/// A kernel without 32-bit time has only the second system call, and one before 5.1 only the first.
fn futex(address: u32, operation: u32, value: u32) {
    if syscall(__NR_futex, [address, operation, value, 0]) == Err(Errno(ENOSYS)) {
        let _ = syscall(__NR_futex_time64, [address, operation, value, 0]);
    }
}

fn swap_signal_mask(mask: [u32; 2]) -> [u32; 2] {
    let mut old = [0; 2];
    let _ = system::change_blocked(SIG_SETMASK, &mask, &mut old);
    old
}

impl Platform for Linux {
    fn non_null(address: u32) -> NonZeroU32 {
        machine::non_null(address)
    }

    fn load(self, address: u32) -> u32 {
        machine::load(address)
    }

    fn load_whole(self, address: u32) -> u32 {
        machine::load_whole(address)
    }

    fn store(self, address: u32, value: u32) {
        machine::store(address, value);
    }

    fn store_byte(self, address: u32, value: u8) {
        machine::store(address, value);
    }

    fn copy(self, to: u32, from: u32, size: u32) {
        machine::copy(to, from, size);
    }

    fn clear(self, address: u32, size: u32) {
        machine::clear(address, size);
    }

    fn compare_exchange(self, address: u32, old: u32, new: u32) -> u32 {
        machine::compare_exchange(address, old, new)
    }

    fn hash_name(self, name: u32) -> (u32, u32) {
        machine::hash_name(name)
    }

    fn difference(self, first: u32, second: u32, size: u32) -> u32 {
        machine::difference(first, second, size)
    }

    fn texts(self) -> u32 {
        address_of(TEXTS)
    }

    fn open(self, path: u32) -> SysResult<u32> {
        open(path, O_NONBLOCK)
    }

    fn open_log(self, path: u32) -> SysResult<u32> {
        open(path, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW)
    }

    /// `memfd_create` always fails without an MMU.
    fn open_unnamed(self) -> SysResult<u32> {
        let in_folder = |folder: &CStr| open(address_of(folder), O_RDWR | O_TMPFILE);
        in_folder(c"/dev/shm").or_else(|_| in_folder(c"/tmp"))
    }

    fn discard_contents(self, file: u32) {
        let _ = syscall(__NR_ftruncate, [file, 0]);
    }

    fn close(self, file: u32) {
        let _ = syscall(__NR_close, [file]);
    }

    fn file_info(self, file: u32) -> SysResult<FileInfo> {
        let mut status = MaybeUninit::<[u32; STAT64_SIZE as usize / 4]>::uninit();
        let status = address_of(status.as_mut_ptr());
        syscall(__NR_fstat64, [file, status])?;
        let word = |offset: u32| machine::load(status + offset);
        Ok(FileInfo {
            device: word(STAT64_DEV),
            inode: [word(STAT64_INO), word(STAT64_INO + 4)],
            size: if word(STAT64_FILE_SIZE + 4) == 0 { word(STAT64_FILE_SIZE) } else { u32::MAX },
            is_regular: word(STAT64_MODE) & S_IFMT == S_IFREG,
        })
    }

    fn is_on_read_only_mount(self, file: u32) -> bool {
        let mut status = MaybeUninit::<[u32; STATFS_SIZE as usize / 4]>::uninit();
        let status = address_of(status.as_mut_ptr());
        syscall(__NR_fstatfs, [file, status]).is_ok()
            && machine::load(status + STATFS_FLAGS) & READ_ONLY_MOUNT != 0
    }

    fn read_at(self, file: u32, buffer: u32, size: u32, offset: u32) -> SysResult<u32> {
        // The 64-bit offset starts in an even register.
        syscall(__NR_pread64, [file, buffer, size, 0, offset, 0])
    }

    fn write(self, file: u32, buffer: u32, size: u32) -> SysResult<u32> {
        syscall(__NR_write, [file, buffer, size])
    }

    fn read_link(self, path: u32, buffer: u32, size: u32) -> SysResult<u32> {
        syscall(__NR_readlink, [path, buffer, size])
    }

    fn current_folder(self, buffer: u32, size: u32) -> SysResult<u32> {
        syscall(__NR_getcwd, [buffer, size])
    }

    fn map_file(self, file: u32, offset: u32, size: u32, how: Mapping) -> SysResult<u32> {
        map(size, how as u32, MAP_PRIVATE, file, offset / PAGE)
    }

    fn map_pages(self, size: u32) -> SysResult<u32> {
        map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_UNINITIALIZED, u32::MAX, 0)
    }

    fn map_file_copy(self, file: u32, offset: u32, size: u32) -> SysResult<u32> {
        map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, offset / PAGE)
    }

    fn map_code_pages(self, size: u32) -> SysResult<u32> {
        map(size, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_UNINITIALIZED, u32::MAX, 0)
    }

    fn unmap(self, address: u32, size: u32) {
        self.try_unmap(address, size);
    }

    /// Mappings are whole pages long, so in flash that is not page-aligned one can cover the start of the next.
    /// The kernel then refuses to unmap the second, unless the range begins before the first. It removes only
    /// the mapping that ends where the range does.
    fn try_unmap(self, address: u32, size: u32) -> bool {
        let mut lead = 0;
        loop {
            match syscall(__NR_munmap, [address - lead, size + lead]) {
                Err(Errno::INVALID) if lead < LONGEST_OVERLAPPING_RUN => lead += PAGE,
                result => return result.is_ok(),
            }
        }
    }

    fn knows_mapping(self, address: u32, size: u32) -> Option<bool> {
        system::knows_mapping(Addr::new(address), size)
    }

    fn sweep(self, address: u32, size: u32) {
        machine::sweep(address, size);
    }

    fn unused_stack(self) -> (u32, u32) {
        let here = 0u32;
        (system::stack_bottom().get(), address_of(&raw const here) - STACK_MARGIN)
    }

    fn thread_pointer(self) -> u32 {
        raw::thread_pointer().get()
    }

    fn set_thread_pointer(self, pointer: u32) {
        machine::set_thread_pointer(pointer);
    }

    fn wait(self, address: u32, expected: u32) {
        futex(address, FUTEX_WAIT_PRIVATE, expected);
    }

    fn wake_all(self, address: u32) {
        futex(address, FUTEX_WAKE_PRIVATE, i32::MAX as u32);
    }

    fn block_signals(self) -> [u32; 2] {
        swap_signal_mask([u32::MAX; 2])
    }

    fn restore_signals(self, mask: [u32; 2]) {
        swap_signal_mask(mask);
    }

    fn process_id(self) -> u32 {
        system::process_id()
    }

    fn signal(self, process: u32, signal: u32) -> Option<bool> {
        Some(system::kill(process, signal) != Err(Errno(ESRCH)))
    }

    fn clock(self) -> Option<u32> {
        let mut time = [0u32; 4];
        syscall(__NR_clock_gettime64, [CLOCK_MONOTONIC, address_of(&raw mut time)]).ok()?;
        Some(time[0].wrapping_mul(1_000_000_000).wrapping_add(time[2]))
    }

    fn touch_byte(self, address: u32) {
        machine::touch_byte(address);
    }

    /// GRND_INSECURE answers even before the pool is ready; kernels before 5.6 refuse it.
    fn random_word(self) -> Option<u32> {
        let mut word = 0;
        let mut fill = |flags: u32| syscall(__NR_getrandom, [address_of(&raw mut word), 4, flags]) == Ok(4);
        (fill(GRND_INSECURE) || fill(GRND_NONBLOCK)).then_some(word)
    }

    #[inline(always)] // Passes the constant on.
    fn routine(self, routine: Routine) -> u32 {
        machine::routine(routine)
    }

    fn call(self, first: u32, second: u32, third: u32, entry: u32, got: u32) -> u32 {
        machine::call(first, second, third, entry, got)
    }

    fn notify_debugger(self) {
        machine::notify_debugger();
    }
}
