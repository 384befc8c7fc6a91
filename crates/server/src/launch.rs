//! Starting a program, and attaching to one.

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::machine::{Errno, Result, address_of, syscall};
use xtensa_fdpic_bare::numbers::*;
use xtensa_fdpic_bare::text::{Buffer, Text, items};

use crate::load_map::LoadMap;
use crate::options::Strings;
use crate::process::Process;
use crate::procfs::{self, Ids};
use crate::tracee::{self, Tracee};
use crate::{Failed, hardware, machine};

const DEFAULT_PATH: &[u8] = b"/bin:/sbin:/usr/bin:/usr/sbin";

impl Process {
    /// Leaves the program at its first instruction. With `output`, it writes there and has no input.
    #[inline(never)]
    pub fn launch(
        &mut self,
        command: Strings,
        output: Option<File>,
        signal_mask: &[u32; 2],
        message: &mut Text,
    ) -> core::result::Result<(), Failed> {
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

    fn open_memory(&mut self, message: &mut Text) -> core::result::Result<(), Failed> {
        self.memory.open(self.id).map_err(|errno| {
            message.str("cannot open /proc/").decimal(self.id).str("/mem: ").errno(errno);
            message.str(if errno == Errno(ENOENT) { "; is /proc mounted?" } else { "" }).into()
        })
    }

    /// Stops every thread. On failure, the server's end lets them go.
    #[inline(never)]
    pub fn attach(&mut self, id: u32, message: &mut Text) -> core::result::Result<(), Failed> {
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
            LoadMap::of(thread, PTRACE_GETFDPIC_EXEC).loader_hook(&self.memory).unwrap_or(0);
        self.loader_text = LoadMap::of(thread, PTRACE_GETFDPIC_INTERP).segment(&self.memory, 0);
        Ok(())
    }

    /// Seizes all that share the process's memory, and so would meet its breakpoints. Returns whether any was new.
    #[inline(never)]
    fn adopt_relatives(&mut self) -> bool {
        let (stack, mut found) = (procfs::stack_start(self.id), false);
        for process in
            Ids::of_processes().filter(|process| stack != 0 && procfs::stack_start(*process) == stack)
        {
            found |= self.adopt_threads(process);
        }
        found | self.adopt_threads(self.id)
    }

    #[inline(never)]
    fn adopt_threads(&mut self, process: u32) -> bool {
        Ids::of_threads(process).filter(|id| self.adopt(*id).is_ok()).count() != 0
    }

    /// Fails for a thread that is ours already.
    #[inline(never)]
    fn adopt(&mut self, id: u32) -> Result<()> {
        Tracee(id).seize()?;
        match self.threads.add(Tracee(id)) {
            Some(thread) => thread.is_running = true,
            None => self.surplus = Tracee(id),
        }
        Ok(())
    }
}

/// The child runs nothing of its own: we make its system calls for it, and so see each one's error.
#[inline(never)]
fn prepare_child(child: Tracee, output: Option<File>, signal_mask: &[u32; 2]) -> Result<()> {
    child.seize()?;
    child.request(PTRACE_INTERRUPT, 0, 0)?;
    tracee::wait(child, 0);
    if let Some(output) = output {
        let nothing = child.call(__NR_open, &[address_of("/dev/null\0"), O_CLOEXEC])?;
        for (from, to) in [(nothing, File::INPUT), (output.0, File::OUTPUT), (output.0, File::ERRORS)] {
            child.call(__NR_dup2, &[from, to.0])?;
        }
    }
    child.request(PTRACE_SETSIGMASK, size_of_val(signal_mask) as u32, address_of(signal_mask)).map(drop)
}

/// Searches `PATH` as a shell does.
#[inline(never)]
fn execute(child: Tracee, name: &[u8], command: Strings) -> Result {
    let mut environment = Strings(command.0 + 4 * (command.count() as u32 + 1));
    let environment_address = environment.0;
    let execute = |path: u32| child.call(__NR_execve, &[path, command.0, environment_address]);
    if name.iter().any(|byte| *byte == b'/' || *byte == 0) {
        return execute(address_of(name));
    }
    let folders = environment.find_map(|variable| variable.strip_prefix(b"PATH=")).unwrap_or(DEFAULT_PATH);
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
    let _ = syscall(__NR_kill, process.id, SIGKILL, 0, 0);
    process.threads.shown().for_each(|thread| thread.id.signal(SIGKILL));
}
