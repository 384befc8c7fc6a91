//! ptrace, for one thread. A call on a thread that has just been killed fails, and its end is reported later; so
//! most failures are ignored here.

use xtensa_fdpic_bare::machine::{Errno, Result, address_of, checked, place_of, syscall};
use xtensa_fdpic_bare::numbers::*;

use crate::machine::syscall_instruction;

/// The registers that hold a system call's arguments, in order.
pub const ARGUMENTS: [u32; 6] = [6, 3, 4, 5, 8, 9];
/// The one for its number, and then its result.
pub const RESULT: u32 = 2;
pub const NO_SYSCALL: u32 = u32::MAX;
const OPTIONS: u32 = PTRACE_O_TRACESYSGOOD
    | PTRACE_O_TRACEFORK
    | PTRACE_O_TRACEVFORK
    | PTRACE_O_TRACECLONE
    | PTRACE_O_TRACEEXEC
    | PTRACE_O_TRACEVFORKDONE
    | PTRACE_O_TRACEEXIT;

/// The kernel's `struct user_pt_regs`. With the call0 ABI the register window never moves.
#[repr(C)]
pub struct Registers {
    pub special: [u32; 64],
    pub general: [u32; 64],
}

/// The start of a `siginfo_t`.
#[derive(Default)]
#[repr(C)]
pub struct SignalInfo {
    pub signal: u32,
    pub errno: u32,
    pub code: i32,
    pub sender: u32,
    rest: [u32; 28],
}

/// What `wait4` says of a thread.
#[derive(Clone, Copy)]
pub struct Status(pub u32);

impl Status {
    pub fn has_ended(self) -> bool {
        self.0 & 0xff != 0x7f
    }

    pub fn is_syscall(self) -> bool {
        self.0 >> 8 == SIGTRAP | 0x80
    }

    /// A `PTRACE_EVENT`, or 0.
    pub fn event(self) -> u32 {
        self.0 >> 16
    }

    /// The signal that stopped it, or its exit status.
    pub fn detail(self) -> u32 {
        self.0 >> 8 & 0xff
    }

    /// Once it has ended: the signal that killed it, or 0.
    pub fn killer(self) -> u32 {
        self.0 & 0x7f
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Tracee(pub u32);

/// Returns a thread that has news, if `thread` has. [`Tracee::ANY`] stands for all.
#[inline(never)]
pub fn wait(thread: Tracee, flags: u32) -> Option<(Tracee, Status)> {
    let mut status = 0;
    let id = syscall(__NR_wait4, thread.0, place_of(&mut status), __WALL | flags, 0).ok()?;
    (id != 0).then_some((Tracee(id), Status(status)))
}

impl Tracee {
    pub const ANY: Self = Self(u32::MAX);

    #[inline(never)]
    pub fn request(self, request: u32, address: u32, data: u32) -> Result {
        syscall(__NR_ptrace, request, self.0, address, data)
    }

    #[inline(never)]
    pub fn command(self, request: u32, data: u32) {
        let _ = self.request(request, 0, data);
    }

    /// For the requests that store one word.
    #[inline(never)]
    pub fn ask(self, request: u32, address: u32) -> u32 {
        let mut word = 0;
        let _ = self.request(request, address, place_of(&mut word));
        word
    }

    pub fn seize(self) -> Result {
        self.request(PTRACE_SEIZE, 0, OPTIONS)
    }

    /// `register` is the number of an `a` register, `REG_PC` or `SYSCALL_NR`.
    #[inline(never)]
    pub fn get(self, register: u32) -> u32 {
        self.ask(PTRACE_PEEKUSR, register)
    }

    #[inline(never)]
    pub fn set(self, register: u32, value: u32) {
        let _ = self.request(PTRACE_POKEUSR, register, value);
    }

    #[inline(always)]
    pub fn registers(self) -> Registers {
        let mut registers = Registers { special: [0; 64], general: [0; 64] };
        self.command(PTRACE_GETREGS, place_of(&mut registers));
        registers
    }

    pub fn set_registers(self, registers: &Registers) {
        self.command(PTRACE_SETREGS, address_of(registers));
    }

    pub fn event_detail(self) -> u32 {
        self.ask(PTRACE_GETEVENTMSG, 0)
    }

    #[inline(always)]
    pub fn signal_info(self) -> SignalInfo {
        let mut info = SignalInfo::default();
        self.command(PTRACE_GETSIGINFO, place_of(&mut info));
        info
    }

    /// Whether it has hit a trap and was stopped before the signal for that came.
    #[inline(never)]
    pub fn has_queued_trap(self) -> bool {
        let (mut info, mut index) = (SignalInfo::default(), 0);
        while self.request(PTRACE_PEEKSIGINFO, address_of(&[index, 0, 0, 1u32]), place_of(&mut info)) == Ok(1)
        {
            if info.signal == SIGTRAP && info.is_from_kernel() {
                return true;
            }
            index += 1;
        }
        false
    }

    #[inline(never)]
    pub fn signal(self, signal: u32) {
        let _ = syscall(__NR_tkill, self.0, signal, 0, 0);
    }

    /// Lets it run to the end of the system call that it is about to make. Signals are put off.
    #[inline(never)]
    fn finish_syscall(self) -> Result {
        let mut put_off = 0;
        loop {
            self.request(PTRACE_SYSCALL, 0, 0)?;
            let (_, status) = wait(self, 0).filter(|(_, status)| !status.has_ended()).ok_or(Errno(ESRCH))?;
            if status.is_syscall() && self.event_detail() != PTRACE_EVENTMSG_SYSCALL_ENTRY {
                self.signal(put_off);
                return checked(self.get(RESULT));
            } else if !status.is_syscall() && status.event() == 0 {
                // A fault would only come again.
                if self.signal_info().is_from_kernel() && matches!(status.detail(), SIGILL | SIGBUS | SIGSEGV)
                {
                    return Err(Errno(EIO));
                }
                put_off = status.detail();
            }
        }
    }

    /// Makes it call the kernel. Its registers stay as they were, unless that starts a new program.
    #[inline(never)]
    pub fn call(self, number: u32, arguments: &[u32]) -> Result {
        let before = self.registers();
        for (register, argument) in ARGUMENTS.iter().zip(arguments) {
            self.set(*register, *argument);
        }
        self.set(RESULT, number);
        self.set(REG_PC, syscall_instruction());
        let result = self.finish_syscall();
        if number != __NR_execve || result.is_err() {
            self.set_registers(&before);
        }
        result
    }
}

impl SignalInfo {
    /// The kernel reports a step over a system call as if process 0 had sent the signal.
    pub fn is_from_kernel(&self) -> bool {
        self.code > 0 || self.code == 0 && self.sender == 0
    }
}
