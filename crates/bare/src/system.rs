//! The system calls that cannot harm the caller's memory.
//!
//! Contract: that of `calls!`. The structures here are the kernel's, and are valid whatever their bytes.
#![allow(unsafe_code)]

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::errno::{Errno, SysResult};
use xtensa_fdpic_abi::numbers::*;

use crate::raw::{address_of, calls, place_of};
use crate::text::Text;

/// One bit for each signal, from 1.
pub type SignalSet = [u32; 2];
pub const SET_SIZE: u32 = size_of::<SignalSet>() as u32;

/// `struct sigaction`. Its handler and restorer are descriptors' addresses.
#[derive(Default)]
#[repr(C)]
pub struct Action {
    pub handler: u32,
    pub flags: u32,
    pub restorer: u32,
    pub mask: SignalSet,
}

/// The start of a `siginfo_t`.
#[derive(Default)]
#[repr(C)]
pub struct SignalInfo {
    pub signal: u32,
    pub errno: u32,
    pub code: i32,
    /// Or the address of a fault.
    pub sender: u32,
    rest: [u32; 28],
}

/// `struct pollfd`.
#[repr(C)]
pub struct Watch {
    pub file: u32,
    pub wanted: u16,
    pub found: u16,
}

/// `struct termios2`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Termios {
    pub input: u32,
    pub output: u32,
    pub control: u32,
    pub local: u32,
    pub line: u8,
    pub characters: [u8; 19],
    pub input_speed: u32,
    pub output_speed: u32,
}

pub type FileStatus = [u32; STAT64_SIZE as usize / 4];

calls! {
    pub(crate) fn open(path: &Text, flags: u32) = __NR_open(path.c_string(), flags);
    pub(crate) fn close(file: u32) = __NR_close(file);
    pub(crate) fn read(file: u32, buffer: &mut [u8]) = __NR_read(file, place_of(buffer), buffer.len() as u32);
    pub(crate) fn write(file: u32, bytes: &[u8]) = __NR_write(file, address_of(bytes), bytes.len() as u32);
    pub(crate) fn read_at(file: u32, buffer: &mut [u8], offset: u32) =
        __NR_pread64(file, place_of(buffer), buffer.len() as u32, 0, offset);
    /// The kernel only reads `source`.
    pub(crate) fn write_at(file: u32, source: Addr, size: u32, offset: u32) =
        __NR_pwrite64(file, source.get(), size, 0, offset);
    pub fn file_status(file: u32, status: &mut FileStatus) = __NR_fstat64(file, place_of(status));
    pub fn set_file_flags(file: u32, flags: u32) = __NR_fcntl(file, F_SETFL, flags);
    pub fn read_folder(file: u32, buffer: &mut [u8]) = __NR_getdents64(file, place_of(buffer), buffer.len() as u32);
    pub fn read_link(path: &Text, buffer: &mut [u8]) =
        __NR_readlink(path.c_string(), place_of(buffer), buffer.len() as u32);
    pub fn make_pipe(ends: &mut [u32; 2]) = __NR_pipe2(place_of(ends), O_CLOEXEC);
    /// `time` is a 64-bit `struct timespec`. Meanwhile `blocked`, if given, are the blocked signals.
    pub fn poll(files: &mut [Watch], time: Option<&mut [u32; 4]>, blocked: Option<&SignalSet>) = __NR_ppoll_time64(
        place_of(files), files.len() as u32, time.map_or(0, place_of), blocked.map_or(0, address_of), SET_SIZE
    );

    pub fn terminal_settings(file: u32, settings: &mut Termios) = __NR_ioctl(file, TCGETS2, place_of(settings));
    /// Waits until what was written has gone out.
    pub fn set_terminal(file: u32, settings: &Termios) = __NR_ioctl(file, TCSETSW2, address_of(settings));
    pub fn terminal_device(file: u32, number: &mut u32) = __NR_ioctl(file, TIOCGDEV, place_of(number));
    pub fn unlock_peer(master: u32) = __NR_ioctl(master, TIOCSPTLCK, address_of(&0u32));
    pub fn open_peer(master: u32) = __NR_ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC);

    pub fn make_socket(family: u32, kind: u32) = __NR_socket(family, kind | O_CLOEXEC);
    pub fn set_socket_option(socket: u32, level: u32, option: u32, value: &u32) =
        __NR_setsockopt(socket, level, option, address_of(value), 4);
    pub fn bind(socket: u32, address: &[u32; 4]) = __NR_bind(socket, address_of(address), size_of_val(address) as u32);
    pub fn listen(socket: u32, backlog: u32) = __NR_listen(socket, backlog);
    pub fn accept(socket: u32) = __NR_accept4(socket, 0, 0, O_CLOEXEC);

    pub fn kill(process: u32, signal: u32) = __NR_kill(process, signal);
    pub fn kill_thread(thread: u32, signal: u32) = __NR_tkill(thread, signal);
    pub fn wait(thread: u32, status: &mut u32, flags: u32) = __NR_wait4(thread, place_of(status), flags, 0);
    pub fn change_blocked(how: u32, signals: &SignalSet, old: &mut SignalSet) =
        __NR_rt_sigprocmask(how, address_of(signals), place_of(old), SET_SIZE);
    pub fn restore_default(signal: u32) = __NR_rt_sigaction(signal, address_of(&Action::default()), 0, SET_SIZE);

    fn read_action(signal: u32, action: &mut Action) = __NR_rt_sigaction(signal, 0, place_of(action), SET_SIZE);
    fn get_process_id() = __NR_getpid();
    fn get_thread_id() = __NR_gettid();
    fn get_break() = __NR_brk(0);
    fn end_process(status: u32) = __NR_exit_group(status);
    fn map_anonymous(size: u32, protection: u32) =
        __NR_mmap2(0, size, protection, MAP_PRIVATE | MAP_ANONYMOUS, u32::MAX);
    /// Without an MMU, this only looks the mapping up.
    fn remap_unchanged(start: Addr, size: u32) = __NR_mremap(start.get(), size, size, 0);
}

pub fn exit(status: u32) -> ! {
    loop {
        let _ = end_process(status);
    }
}

pub fn process_id() -> u32 {
    get_process_id().unwrap_or(0)
}

pub fn thread_id() -> u32 {
    get_thread_id().unwrap_or(0)
}

/// Without an MMU, the kernel puts an empty brk area at the bottom of the first thread's stack.
pub fn stack_bottom() -> Addr {
    Addr::new(get_break().unwrap_or(0))
}

/// Whether a signal is neither caught nor ignored.
pub fn has_default_action(signal: u32) -> bool {
    let mut action = Action::default();
    read_action(signal, &mut action).is_ok() && action.handler == 0
}

/// New zeroed memory.
pub fn map_pages(size: u32, protection: u32) -> SysResult<Addr> {
    map_anonymous(size, protection).map(Addr::new)
}

/// Whether the kernel knows a mapping of this process by exactly this range. `None` if it lacks the call.
pub fn knows_mapping(start: Addr, size: u32) -> Option<bool> {
    match remap_unchanged(start, size) {
        Err(Errno(ENOSYS)) => None,
        result => Some(result != Err(Errno::INVALID)),
    }
}
