//! Running and stopping the process as a whole.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::ptrace::Command;
use xtensa_fdpic_remote::Motion;

use crate::hardware::Slots;
use crate::link::Link;
use crate::memory::Range;
use crate::message::NAME;
use crate::process::Process;
use crate::threads::Stop;
use crate::tracee::{self, Tracee};

/// A busy process always has news, and must not keep gdb waiting.
const NEWS_PER_LOOK: u32 = 32;

impl Process {
    /// Lets the threads move until gdb must be told something, and stops them again. There is no stop if the
    /// process has ended, or if gdb has spoken or gone.
    pub fn run(&mut self, link: &mut Link, found: &mut (Tracee, Stop)) {
        self.slow_steps = 0;
        loop {
            *found = (Tracee(0), Stop::Quiet);
            self.await_stop(link, found);
            if matches!(found.1, Stop::Quiet | Stop::Interrupt) {
                found.0 = Tracee(0);
            }
            let (id, stop) = *found;
            self.set_unreported(id, stop);
            self.stop_all();
            self.set_unreported(id, Stop::Quiet);
            match stop {
                _ if self.has_ended || self.surplus.0 != 0 => *found = (id, Stop::Quiet),
                Stop::Quiet => {}
                Stop::Vfork(child) => {
                    self.let_child_go(id, child, link);
                    continue;
                }
                Stop::Exec => self.enter_new_program(id),
                Stop::Interrupt => match self.threads.shown().next() {
                    Some(thread) => found.0 = thread.id,
                    None => continue,
                },
                _ => match self.threads.get(id) {
                    Some(thread) => {
                        thread.is_loading &= id.pc() != self.breakpoints.loader_hook;
                        thread.reported_signal = core::mem::take(&mut thread.signal);
                    }
                    // Another thread has ended the process.
                    None => continue,
                },
            }
            return self.tell_notes(link);
        }
    }

    fn set_unreported(&mut self, id: Tracee, stop: Stop) {
        if let Some(thread) = self.threads.get(id) {
            thread.unreported = stop;
        }
    }

    fn await_stop(&mut self, link: &mut Link, found: &mut (Tracee, Stop)) {
        let is_due = |motion, stop| motion != Motion::Stay && stop != Stop::Quiet || stop == Stop::Exec;
        if let Some(thread) = self.threads.all().find(|thread| is_due(thread.motion, thread.unreported)) {
            *found = (thread.id, thread.unreported);
            return;
        }
        let mut news = 0u32;
        loop {
            let mut index = 0;
            while let Some(thread) = self.threads.next(&mut index) {
                if !thread.is_running && thread.motion != Motion::Stay {
                    let id = thread.id;
                    *found = (id, self.proceed(id));
                    if found.1 != Stop::Quiet {
                        return;
                    }
                }
            }
            self.tell_notes(link);
            let next = tracee::wait(Tracee::ANY, WNOHANG);
            if let Some((id, status)) = next {
                *found = (id, self.receive(id, status));
                news = news.wrapping_add(1);
            }
            if found.1 != Stop::Quiet
                || self.has_ended
                || self.surplus.0 != 0
                || link.is_lost()
                || link.has_request()
            {
                return;
            } else if link.wants_stop && self.threads.shown().next().is_some() {
                found.1 = Stop::Interrupt;
                return;
            } else if next.is_none() || news.is_multiple_of(NEWS_PER_LOOK) {
                link.attend(next.is_none());
            }
        }
    }

    fn tell_notes(&mut self, link: &mut Link) {
        if self.surplus.0 != 0 {
            self.notes.clear().str(NAME).str("the process has too many threads, and is let go\n");
        }
        link.print(self.notes.get());
        self.notes.clear();
    }

    /// Leaves each thread outside any system call, where its registers can be changed.
    pub fn stop_all(&mut self) {
        self.threads
            .all()
            .filter(|thread| thread.is_running)
            .for_each(|thread| thread.id.command(Command::Interrupt, 0));
        loop {
            let mut index = 0;
            while let Some(thread) = self.threads.next(&mut index) {
                // A `vfork` or an `execve` is finished by whoever deals with it.
                let is_held = matches!(thread.unreported, Stop::Vfork(_) | Stop::Exec);
                if thread.is_in_syscall && !thread.is_running && !is_held {
                    let id = thread.id;
                    self.nudge(id);
                }
            }
            if !self.threads.all().any(|thread| thread.is_running) {
                return;
            }
            let Some((id, status)) = tracee::wait(Tracee::ANY, 0) else { return };
            let stop = self.receive(id, status);
            let Some(thread) = self.threads.get(id) else { continue };
            match stop {
                Stop::Signal(_) | Stop::Vfork(_) | Stop::Exec => thread.unreported = stop,
                _ if status.is_syscall() => self.nudge(id),
                // That signal would kill the process if it came after a detach.
                _ if status.event() == PTRACE_EVENT_STOP && id.has_queued_trap() => {
                    self.resume(id, Command::RunToSyscall)
                }
                // A breakpoint or watchpoint is met again when the thread goes on.
                _ => {}
            }
        }
    }

    /// Lets a thread go on only until it would leave the kernel.
    fn nudge(&mut self, id: Tracee) {
        id.command(Command::Interrupt, 0);
        self.resume(id, Command::RunToSyscall);
    }

    /// The child runs in our text until it calls `execve`. So long, the patches are out and the other threads wait.
    fn let_child_go(&mut self, parent: Tracee, child: Tracee, link: &mut Link) {
        self.notes.str("[Detaching after vfork from child process ").decimal(child.0).str("]\n");
        self.tell_notes(link);
        self.breakpoints.lift(&mut self.memory);
        self.release(child);
        self.resume(parent, Command::RunToSyscall);
        while self.threads.get(parent).is_some_and(|thread| thread.is_running) {
            match tracee::wait(Tracee::ANY, WNOHANG) {
                Some((id, status)) => _ = self.receive(id, status),
                None => link.attend(true),
            }
        }
        self.breakpoints.lay(&mut self.memory);
    }

    /// Whatever shared the old program's memory is let go. That also takes `id` to the end of its `execve`.
    fn enter_new_program(&mut self, id: Tracee) {
        self.release_all_but(id);
        (self.breakpoints.loader_hook, self.loader_text) = (Addr::NULL, Range::default());
        if self.memory.open(self.id).is_ok() {
            self.copy_first_modules(id);
        }
        if let Some(thread) = self.threads.get(id) {
            thread.can_step = false;
        }
    }

    /// Takes out every point, and lets the threads run untraced.
    pub fn release_all_but(&mut self, kept: Tracee) {
        self.breakpoints.clear(&mut self.memory);
        // The kernel would go on single-stepping after a detach. Any other way of resuming ends that.
        let mut index = 0;
        while let Some(thread) = self.threads.next(&mut index) {
            thread.signal = thread.signal.max(core::mem::take(&mut thread.reported_signal));
            if thread.is_stepping && thread.id != kept && !thread.is_in_syscall {
                let id = thread.id;
                self.nudge(id);
            }
        }
        self.stop_all();
        index = 0;
        while let Some(id) = self.threads.next(&mut index).map(|thread| thread.id) {
            if id != kept {
                self.release(id);
            }
        }
        core::mem::replace(&mut self.surplus, Tracee(0)).command(Command::Detach, 0);
    }

    fn release(&mut self, id: Tracee) {
        if let Some(thread) = self.threads.get(id) {
            thread.slots.change_to(&Slots::default(), id);
        }
        self.resume(id, Command::Detach);
        self.threads.remove(id);
    }
}
