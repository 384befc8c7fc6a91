//! ptrace, for one thread. A call on a thread that has just been killed fails, and its end is reported later; so
//! most failures are ignored here.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::errno::{Errno, SysResult, checked};
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::ptrace::{self, Command, Question, Registers};
use xtensa_fdpic_bare::system::{self, SignalInfo};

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
pub fn wait(thread: Tracee, flags: u32) -> Option<(Tracee, Status)> {
    let mut status = 0;
    let id = system::wait(thread.0, &mut status, __WALL | flags).ok()?;
    (id != 0).then_some((Tracee(id), Status(status)))
}

impl Tracee {
    pub const ANY: Self = Self(u32::MAX);

    pub fn command(self, command: Command, signal: u32) {
        let _ = ptrace::command(self.0, command, signal);
    }

    fn ask(self, question: Question, which: u32) -> u32 {
        let mut word = 0;
        let _ = ptrace::ask(self.0, question, which, &mut word);
        word
    }

    pub fn seize(self) -> SysResult {
        ptrace::command(self.0, Command::Seize, OPTIONS)
    }

    /// `which` is `PTRACE_GETFDPIC_EXEC` or `PTRACE_GETFDPIC_INTERP`. Null for the loader of a static program.
    pub fn load_map(self, which: u32) -> Addr {
        Addr::new(self.ask(Question::LoadMap, which))
    }

    pub fn address(self, register: u32) -> Addr {
        Addr::new(self.get(register))
    }

    pub fn pc(self) -> Addr {
        self.address(REG_PC)
    }

    /// `register` is the number of an `a` register, `REG_PC` or `SYSCALL_NR`.
    pub fn get(self, register: u32) -> u32 {
        self.ask(Question::Register, register)
    }

    pub fn set(self, register: u32, value: u32) {
        let _ = ptrace::set_register(self.0, register, value);
    }

    pub fn registers(self) -> Registers {
        let mut registers = Registers { special: [0; 64], general: [0; 64] };
        let _ = ptrace::registers(self.0, &mut registers);
        registers
    }

    pub fn set_registers(self, registers: &Registers) {
        let _ = ptrace::set_registers(self.0, registers);
    }

    pub fn event_detail(self) -> u32 {
        self.ask(Question::EventDetail, 0)
    }

    pub fn signal_info(self) -> SignalInfo {
        let mut info = SignalInfo::default();
        let _ = ptrace::signal_info(self.0, &mut info);
        info
    }

    /// Whether it has hit a trap and was stopped before the signal for that came.
    pub fn has_queued_trap(self) -> bool {
        let (mut info, mut index) = (SignalInfo::default(), 0);
        while ptrace::queued_signal(self.0, index, &mut info) == Ok(1) {
            if info.signal == SIGTRAP && is_from_kernel(&info) {
                return true;
            }
            index += 1;
        }
        false
    }

    pub fn signal(self, signal: u32) {
        let _ = system::kill_thread(self.0, signal);
    }

    /// Lets it run to the end of the system call that it is about to make. Signals are put off.
    fn finish_syscall(self) -> SysResult {
        let mut put_off = 0;
        loop {
            ptrace::command(self.0, Command::RunToSyscall, 0)?;
            let (_, status) = wait(self, 0).filter(|(_, status)| !status.has_ended()).ok_or(Errno(ESRCH))?;
            if status.is_syscall() && self.event_detail() != PTRACE_EVENTMSG_SYSCALL_ENTRY {
                self.signal(put_off);
                return checked(self.get(RESULT));
            } else if !status.is_syscall() && status.event() == 0 {
                // A fault would only come again.
                if is_from_kernel(&self.signal_info()) && matches!(status.detail(), SIGILL | SIGBUS | SIGSEGV)
                {
                    return Err(Errno(EIO));
                }
                put_off = status.detail();
            }
        }
    }

    /// Makes it call the kernel. Its registers stay as they were, unless that starts a new program.
    pub fn call(self, number: u32, arguments: &[u32]) -> SysResult {
        let before = self.registers();
        for (register, argument) in ARGUMENTS.iter().zip(arguments) {
            self.set(*register, *argument);
        }
        self.set(RESULT, number);
        self.set(REG_PC, syscall_instruction().get());
        let result = self.finish_syscall();
        if number != __NR_execve || result.is_err() {
            self.set_registers(&before);
        }
        result
    }
}

/// The kernel reports a step over a system call as if process 0 had sent the signal.
pub fn is_from_kernel(info: &SignalInfo) -> bool {
    info.code > 0 || info.code == 0 && info.sender == 0
}
