//! What the kernel reports of each thread, and how one goes on.

use core::ops::RangeInclusive;

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::instruction::Instruction;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_bare::ptrace::Command;
use xtensa_fdpic_remote::{Motion, PointKind};

use crate::hardware::Slots;
use crate::message::NAME;
use crate::process::Process;
use crate::threads::Stop;
use crate::tracee::{self, Status, Tracee};

/// gdb's own breakpoints, as for `finish`, are mostly reached sooner.
const STEPS_WORTH_A_NOTE: u32 = 2000;
/// libc's own, with which it wakes and cancels threads. gdb would stop at each.
const THREAD_SIGNALS: RangeInclusive<u32> = 32..=33;

impl Process {
    /// Takes note of a thread's news. The thread is then stopped, or has left the list.
    pub fn receive(&mut self, id: Tracee, status: Status) -> Stop {
        if status.has_ended() || status.event() == PTRACE_EVENT_EXIT {
            // A first thread that ends before the others would never stop again.
            id.command(Command::Continue, 0);
            self.threads.remove(id);
            if status.has_ended() && id.0 == self.id {
                (self.has_ended, self.end_status) = (true, status);
            }
            return Stop::Quiet;
        } else if status.event() == PTRACE_EVENT_EXEC {
            // Whichever thread made the call, it now has the first one's ID.
            self.threads.remove(Tracee(id.event_detail()));
            self.threads.remove(id);
            self.add_stranger(id);
        }
        let Some(thread) = self.threads.get(id) else {
            self.add_stranger(id);
            return Stop::Quiet;
        };
        (thread.is_running, thread.is_at_signal) = (false, status.event() == 0 && !status.is_syscall());
        thread.can_step = thread.is_at_signal || status.event() == PTRACE_EVENT_STOP;
        if status.is_syscall() {
            thread.is_in_syscall = id.event_detail() == PTRACE_EVENTMSG_SYSCALL_ENTRY;
            if thread.is_in_syscall {
                self.enter_syscall(id);
                return Stop::Quiet;
            }
            let is_stepping = thread.is_stepping;
            self.leave_syscall(id);
            return if is_stepping { self.after_trap(id) } else { Stop::Quiet };
        }
        thread.is_in_syscall = !matches!(status.event(), 0 | PTRACE_EVENT_STOP);
        match status.event() {
            0 => self.after_signal(id, status.detail()),
            PTRACE_EVENT_EXEC if id.0 == self.id => {
                thread.is_stranger = false;
                Stop::Exec
            }
            PTRACE_EVENT_EXEC => {
                id.command(Command::Detach, 0);
                self.threads.remove(id);
                Stop::Quiet
            }
            event @ (PTRACE_EVENT_FORK | PTRACE_EVENT_VFORK | PTRACE_EVENT_CLONE) => {
                self.meet_child(Tracee(id.event_detail()), event == PTRACE_EVENT_VFORK)
            }
            _ => Stop::Quiet,
        }
    }

    fn add_stranger(&mut self, id: Tracee) {
        match self.threads.add(id) {
            Some(thread) => (thread.is_stranger, thread.can_step) = (true, true),
            None => self.surplus = id,
        }
    }

    /// Any child but that of a `vfork` goes on in our text, and so is debugged as a thread.
    fn meet_child(&mut self, child: Tracee, is_vfork: bool) -> Stop {
        let is_known = self.threads.get(child).is_some() || self.surplus == child;
        if !is_known && tracee::wait(child, 0).is_some_and(|(_, status)| !status.has_ended()) {
            self.add_stranger(child);
        }
        if let Some(thread) = self.threads.get(child).filter(|_| !is_vfork) {
            (thread.is_stranger, thread.motion) = (false, self.usual_motion);
        }
        if is_vfork { Stop::Vfork(child) } else { Stop::Quiet }
    }

    fn after_signal(&mut self, id: Tracee, signal: u32) -> Stop {
        let Some(thread) = self.threads.get(id) else { return Stop::Quiet };
        if signal == SIGTRAP {
            let info = id.signal_info();
            if info.code == TRAP_HWBKPT as i32 {
                return thread.slots.watched(info.errno).map_or(Stop::Trap, Stop::Watch);
            } else if tracee::is_from_kernel(&info) {
                return self.after_trap(id);
            }
        }
        let index = signal.wrapping_sub(1);
        let is_passed =
            self.passed_signals.get(index as usize / 32).is_some_and(|bits| bits >> (index % 32) & 1 != 0);
        let is_passed = is_passed || THREAD_SIGNALS.contains(&signal);
        thread.signal = signal;
        if signal == thread.sent_signal {
            thread.sent_signal = 0;
        } else if !is_passed || matches!(thread.motion, Motion::Step { .. }) {
            return Stop::Signal(signal);
        }
        Stop::Quiet
    }

    /// A step has ended, or a `break` has been met.
    fn after_trap(&mut self, id: Tracee) -> Stop {
        let Some(thread) = self.threads.get(id).filter(|thread| thread.is_stepping) else {
            return Stop::Trap;
        };
        let pc = id.pc();
        let goes_on = match thread.motion {
            Motion::Step { start, end } => (start..end).contains(&pc.get()) && !self.breakpoints.is_at(pc),
            _ => true,
        };
        let is_stuck = pc == thread.step_start && Instruction(self.memory.word(pc)).is_break();
        if goes_on && !is_stuck { Stop::Quiet } else { Stop::Trap }
    }

    /// Lets a stopped thread go on as gdb wants, unless it is at a point that only we can see.
    pub fn proceed(&mut self, id: Tracee) -> Stop {
        let Some(thread) = self.threads.get(id) else { return Stop::Quiet };
        let mut request = Command::RunToSyscall;
        if !thread.is_in_syscall {
            let mut slots = Slots::default();
            if self.breakpoints.plan(thread.is_loading, &mut slots).is_none()
                && !thread.slots.change_to(&slots, id)
            {
                self.breakpoints.hardware = 0;
            }
            let left_over = self.breakpoints.plan(thread.is_loading, &mut Slots::default()).copied();
            thread.is_stepping = left_over.is_some() || matches!(thread.motion, Motion::Step { .. });
            if thread.is_stepping && !thread.can_step {
                thread.is_stepping = false;
                id.command(Command::Interrupt, 0);
            } else if thread.is_stepping {
                thread.step_start = id.pc();
                let instruction = Instruction(self.memory.word(thread.step_start));
                // We would not see a system call that is stepped over.
                if !instruction.is_syscall() || thread.signal != 0 {
                    request = Command::Step;
                }
                if let Some(point) = left_over.filter(|_| thread.signal == 0) {
                    thread.slots.change_to(&Slots::default(), id);
                    if self.breakpoints.is_at(thread.step_start) {
                        return Stop::Trap;
                    } else if let Some(address) = self.breakpoints.watched_by(instruction, id) {
                        return Stop::Watch(address);
                    }
                    self.count_slow_step(point.kind, Addr::new(point.address));
                }
            }
        }
        self.resume(id, request);
        Stop::Quiet
    }

    /// Passes on the thread's signal, if it has one.
    pub fn resume(&mut self, id: Tracee, request: Command) {
        let Some(thread) = self.threads.get(id) else { return };
        self.memory.buses.flush();
        let signal = core::mem::take(&mut thread.signal);
        if signal != 0 && !thread.is_at_signal {
            thread.sent_signal = signal;
            id.signal(signal);
        }
        thread.is_running = true;
        id.command(request, if thread.is_at_signal { signal } else { 0 });
    }

    fn count_slow_step(&mut self, kind: PointKind, address: Addr) {
        self.slow_steps += 1;
        let has_hardware = self.breakpoints.hardware != 0;
        // Whoever asks for hardware that is not there is told at once.
        let is_due = self.slow_steps >= STEPS_WORTH_A_NOTE || !has_hardware && kind != PointKind::Code;
        if !is_due || address == self.explained_point || address == self.breakpoints.loader_hook {
            return;
        }
        self.explained_point = address;
        let note = self.notes.str(NAME).str("single-stepping, which is slow: ").str(match has_hardware {
            true => "no hardware is free for the ",
            false => "this kernel has no hardware breakpoints (CONFIG_PERF_EVENTS) for the ",
        });
        match kind {
            PointKind::HardwareCode if has_hardware => {
                note.str("breakpoint at ").address(address).str(". Use break, not hbreak\n")
            }
            PointKind::Code | PointKind::HardwareCode => note.str("breakpoint at ").address(address).str(
                ", whose text is in flash or shared. Start the program under the server, with that module in --copy\n",
            ),
            _ => note.str("watchpoint at ").address(address).str(". Set it as late as you can\n"),
        };
    }
}
