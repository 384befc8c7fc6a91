//! Starting a program, and attaching to one.

use xtensa_fdpic_abi::errno::{Errno, SysResult};
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::ptrace::{self, Command};
use xtensa_fdpic_bare::raw::address_of;
use xtensa_fdpic_bare::system::{self, SignalSet};
use xtensa_fdpic_bare::text::{Buffer, Text, items};

use crate::hardware;
use crate::machine::{self, Strings};
use crate::message::Failed;
use crate::process::Process;
use crate::procfs::{self, Ids};
use crate::tracee::{self, Tracee};

const DEFAULT_PATH: &[u8] = b"/bin:/sbin:/usr/bin:/usr/sbin";

impl Process {
    /// Leaves the program at its first instruction. With `output`, it writes there and has no input.
    pub fn launch(
        &mut self,
        command: Strings,
        output: Option<File>,
        signal_mask: &SignalSet,
        message: &mut Text,
    ) -> Result<(), Failed> {
        let name = { command }.next().unwrap_or_default();
        let started = machine::spinning_child().map(Tracee).and_then(|child| {
            let started =
                prepare_child(child, output, signal_mask).and_then(|()| execute(child, name, command));
            started.map(|_| child).inspect_err(|_| child.signal(SIGKILL))
        });
        let child =
            started.map_err(|errno| message.str("cannot start ").name(name).str(": ").errno(errno))?;
        output.inspect(|file| file.close());
        self.id = child.0;
        self.open_memory(message).inspect_err(|_| child.signal(SIGKILL))?;
        self.threads.add(child);
        self.breakpoints.hardware = hardware::available(child);
        self.copy_first_modules(child);
        Ok(())
    }

    fn open_memory(&mut self, message: &mut Text) -> Result<(), Failed> {
        self.memory.open(self.id).map_err(|errno| {
            message.str("cannot open /proc/").decimal(self.id).str("/mem: ").errno(errno);
            message.str(if errno == Errno(ENOENT) { "; is /proc mounted?" } else { "" }).into()
        })
    }

    /// Stops every thread. On failure, the server's end lets them go.
    pub fn attach(&mut self, id: u32, message: &mut Text) -> Result<(), Failed> {
        (self.id, self.was_attached) = (id, true);
        self.adopt(id)
            .map_err(|errno| message.str("cannot attach to ").decimal(id).str(": ").errno(errno))?;
        self.open_memory(message)?;
        // A thread can make another before it is seized.
        while self.adopt_relatives() {}
        self.stop_all();
        let thread = self.threads.shown().next().map(|thread| thread.id).filter(|_| self.surplus.0 == 0);
        let thread = thread.ok_or_else(|| message.str("the process has ended, or has too many threads"))?;

        self.breakpoints.hardware = hardware::available(thread);
        self.breakpoints.loader_hook =
            self.memory.loader_hook(thread.load_map(PTRACE_GETFDPIC_EXEC)).unwrap_or_default();
        self.loader_text = self.memory.segment(thread.load_map(PTRACE_GETFDPIC_INTERP), 0);
        Ok(())
    }

    /// Seizes all that share the process's memory, and so would meet its breakpoints. Returns whether any was new.
    fn adopt_relatives(&mut self) -> bool {
        let (stack, mut found) = (procfs::stack_start(self.id), false);
        for process in
            Ids::of_processes().filter(|process| stack != 0 && procfs::stack_start(*process) == stack)
        {
            found |= self.adopt_threads(process);
        }
        found | self.adopt_threads(self.id)
    }

    fn adopt_threads(&mut self, process: u32) -> bool {
        Ids::of_threads(process).filter(|id| self.adopt(*id).is_ok()).count() != 0
    }

    /// Fails for a thread that is ours already.
    fn adopt(&mut self, id: u32) -> SysResult<()> {
        Tracee(id).seize()?;
        match self.threads.add(Tracee(id)) {
            Some(thread) => thread.is_running = true,
            None => self.surplus = Tracee(id),
        }
        Ok(())
    }
}

/// The child runs nothing of its own: we make its system calls for it, and so see each one's error.
fn prepare_child(child: Tracee, output: Option<File>, signal_mask: &SignalSet) -> SysResult<()> {
    child.seize()?;
    ptrace::command(child.0, Command::Interrupt, 0)?;
    tracee::wait(child, 0);
    if let Some(output) = output {
        let nothing = child.call(__NR_open, &[address_of("/dev/null\0"), O_CLOEXEC])?;
        for (from, to) in [(nothing, File::INPUT), (output.0, File::OUTPUT), (output.0, File::ERRORS)] {
            child.call(__NR_dup2, &[from, to.0])?;
        }
    }
    ptrace::set_blocked(child.0, signal_mask).map(drop)
}

/// Searches `PATH` as a shell does.
fn execute(child: Tracee, name: &[u8], command: Strings) -> SysResult {
    let execute = |path: u32| {
        child.call(__NR_execve, &[path, command.address().get(), command.environment().address().get()])
    };
    if name.iter().any(|byte| *byte == b'/' || *byte == 0) {
        return execute(address_of(name));
    }
    let folders =
        command.environment().find_map(|variable| variable.strip_prefix(b"PATH=")).unwrap_or(DEFAULT_PATH);
    let (mut path, mut failure) = (Buffer::<512>::default(), Errno(ENOENT));
    for folder in items(folders, b':') {
        path.clear().bytes(if folder.is_empty() { b"." } else { folder }).byte(b'/').bytes(name);
        match if path.room() == 0 { Err(Errno(ENAMETOOLONG)) } else { execute(path.c_string()) } {
            Err(Errno(ENOENT | ENOTDIR)) => {}
            Err(errno @ Errno(EACCES | ENAMETOOLONG)) => failure = errno,
            result => return result,
        }
    }
    Err(failure)
}

/// Ends the process, and any that shares its memory.
pub fn kill(process: &mut Process) {
    let _ = system::kill(process.id, SIGKILL);
    process.threads.shown().for_each(|thread| thread.id.signal(SIGKILL));
}
