//! Answering gdb's requests.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::text::{Buffer, split};
use xtensa_fdpic_remote::{
    Actions, Data, Motion, PACKET_SIZE, Receiver, Register, Request, ThreadId, signal,
};

use crate::choice::LONGEST_LIST;
use crate::files::Files;
use crate::link::Link;
use crate::process::Process;
use crate::procfs::Path;
use crate::reply::add_thread;
use crate::threads::Stop;
use crate::tracee::{self, Tracee};
use crate::{launch, registers};

const FEATURES: &str = ";multiprocess+;exec-events+;vContSupported+;QPassSignals+;qXfer:features:read+;\
                        qXfer:threads:read+;qXfer:exec-file:read+;qXfer:fdpic:read+";
/// Raised when the extension could no longer rely on what this server does.
const IDENTITY: &str = "version=1";
const MONITOR_HELP: &str = "monitor copy NAMES: as --copy, for the modules that are loaded from now on\n";

pub struct Session {
    pub selected: Tracee,
    stopped: (Tracee, Stop),
    names_processes: bool,
    follows_exec: bool,
    is_over: bool,
    files: Files,
    pub link: Link,
    pub reply: Buffer<PACKET_SIZE>,
    data: Buffer<{ PACKET_SIZE + 1 }>,
    memory_read: [u8; PACKET_SIZE / 2 - 1],
    pub process: Process,
}

impl Session {
    /// Serves one gdb, and lets the process go. Returns the exit status: the program's, if we started it.
    pub fn serve(&mut self, receiver: &mut Receiver) -> u32 {
        while !self.is_over && self.link.receive(receiver) {
            self.reply.clear();
            if self.answer(&Request::parse(receiver.payload())) {
                self.link.send(self.reply.get());
            }
        }
        self.link.acknowledge();
        self.link.close();

        let Self { process, link, .. } = self;
        process.release_all_but(Tracee(0));
        // A shell takes us for the program, whose output we may have to pass on.
        while !process.was_attached && !process.has_ended && !link.signals.must_end() {
            match tracee::wait(Tracee::ANY, WNOHANG) {
                Some((id, status)) => _ = process.receive(id, status),
                None => link.attend(true),
            }
        }
        while link.relay_output() && process.has_ended {}
        match process.end_status.killer() {
            _ if process.was_attached => 0,
            0 => process.end_status.detail(),
            signal => 128 + signal,
        }
    }

    pub fn named_process(&self) -> u32 {
        if self.names_processes { self.process.id } else { 0 }
    }

    /// Returns whether there is a reply.
    fn answer(&mut self, request: &Request) -> bool {
        if self.process.threads.get(self.selected).is_none() {
            self.selected = self.process.threads.shown().next().map_or(Tracee(0), |thread| thread.id);
        }
        let (named_process, process, reply) = (self.named_process(), &mut self.process, &mut self.reply);
        let thread = process.threads.get(self.selected);
        let verdict = match *request {
            Request::Greeting { names_processes, follows_exec } => {
                // On a serial line, another gdb may have been here before.
                process.breakpoints.clear(&mut process.memory);
                self.link.wants_stop = false;
                reply.str("PacketSize=").hex(PACKET_SIZE as u32).str(FEATURES);
                (self.names_processes, self.follows_exec) = (names_processes, follows_exec);
                None
            }
            Request::SelectThread(id) | Request::IsAlive(id) => {
                let found = self.find_thread(id);
                if let (Request::SelectThread(_), Some(found)) = (request, found) {
                    self.selected = found;
                }
                Some(found.is_some())
            }
            Request::WriteRegister { number, value } => {
                Some(thread.is_some_and(|thread| registers::write(thread, number, value)))
            }
            Request::WriteMemory { address, data } => Some(self.write_memory(Addr::new(address), data)),
            Request::Insert(point) => Some(process.breakpoints.insert(point, &mut process.memory)),
            Request::Remove(point) => {
                process.breakpoints.remove(point, &mut process.memory);
                Some(true)
            }
            Request::PassSignals(numbers) => {
                process.passed_signals = [0; 2];
                for index in numbers.map(|number| signal::from_gdb(number).wrapping_sub(1)) {
                    if let Some(bits) = process.passed_signals.get_mut(index as usize / 32) {
                        *bits |= 1 << (index % 32);
                    }
                }
                Some(true)
            }
            Request::Resume(actions) => return self.resume(actions),
            Request::Monitor(command) => Some(self.monitor(command)),
            Request::Detach => {
                self.is_over = true;
                Some(true)
            }
            Request::Kill { wants_reply } => {
                launch::kill(process);
                self.is_over = true;
                reply.str("OK");
                return wants_reply;
            }
            Request::Formality => Some(true),
            Request::Malformed => Some(false),
            Request::ReadRegisters | Request::ReadRegister(_) => {
                let numbers = match *request {
                    Request::ReadRegister(number) => number..number.saturating_add(1),
                    _ => 0..Register::SENT_TOGETHER,
                };
                thread
                    .map(|thread| registers::describe(thread, numbers, reply))
                    .map_or(Some(false), |()| None)
            }
            _ => {
                self.answer_question(request, named_process);
                None
            }
        };
        if let Some(has_worked) = verdict {
            self.reply.str(if has_worked { "OK" } else { "E01" });
        }
        true
    }

    /// For the requests that change nothing in the process.
    fn answer_question(&mut self, request: &Request, named_process: u32) {
        let reply = &mut self.reply;
        match *request {
            Request::Identify => _ = reply.str(IDENTITY),
            Request::WasAttached => _ = reply.decimal(self.process.was_attached.into()),
            Request::WhichMotions => _ = reply.str("vCont;c;C;s;S;r"),
            Request::CurrentThread => _ = add_thread(reply.str("QC"), named_process, self.selected),
            Request::WhyStopped => {
                // A new gdb knows nothing of what the last one was waiting for.
                if !matches!(self.stopped.1, Stop::Signal(_)) {
                    self.stopped = (self.selected, Stop::Trap);
                }
                self.describe_stop();
            }
            Request::ReadMemory { address, size } => self.read_memory(Addr::new(address), size),
            Request::ReadObject { object, offset, size } => self.read_object(object, offset, size),
            Request::File(ref request) => self.files.serve(request, reply),
            _ => {}
        }
    }

    fn find_thread(&mut self, id: ThreadId) -> Option<Tracee> {
        let wanted = id.map_or(self.selected, Tracee);
        self.process.threads.shown().any(|thread| thread.id == wanted).then_some(wanted)
    }

    fn read_memory(&mut self, address: Addr, size: u32) {
        let wanted = self.memory_read.len().min(size as usize);
        let size = self.process.memory.read(address, self.memory_read.get_mut(..wanted).unwrap_or_default());
        let bytes = self.memory_read.get_mut(..size).unwrap_or_default();
        self.process.breakpoints.hide(address, bytes);
        if size == 0 {
            self.reply.str("E01")
        } else {
            self.reply.hex_bytes(bytes)
        };
    }

    fn decode(&mut self, data: Data) {
        self.data.clear();
        data.for_each(|byte| _ = self.data.byte(byte));
    }

    fn write_memory(&mut self, address: Addr, data: Data) -> bool {
        self.decode(data);
        let Process { breakpoints, memory, .. } = &mut self.process;
        breakpoints.lift(memory);
        let is_written = self.data.get().is_empty() || memory.write(address, self.data.get());
        breakpoints.lay(memory);
        is_written
    }

    fn monitor(&mut self, command: Data) -> bool {
        self.decode(command);
        match split(self.data.get(), b' ') {
            (b"copy", names) if names.len() <= LONGEST_LIST => self.process.copies.choose(names),
            _ => self.link.print(MONITOR_HELP.as_bytes()),
        }
        true
    }

    /// Returns whether there is a stop to report.
    fn resume(&mut self, actions: Actions) -> bool {
        let Self { process, link, stopped, .. } = self;
        link.acknowledge();
        process.usual_motion = match actions.into_iter().any(|action| action.thread.is_none()) {
            true => Motion::Continue,
            false => Motion::Stay,
        };
        for thread in process.threads.shown() {
            let action = actions.into_iter().find(|action| action.thread.is_none_or(|id| id == thread.id.0));
            thread.motion = action.map_or(Motion::Stay, |action| action.motion);
            if let Some(action) = action {
                thread.reported_signal = 0;
                if action.signal != 0 {
                    thread.signal = signal::from_gdb(action.signal);
                }
            }
        }
        process.run(link, stopped);
        while link.relay_output() && !link.is_lost() && !link.wants_stop {}
        link.wants_stop &= stopped.1 != Stop::Interrupt;
        self.is_over = process.has_ended || process.surplus.0 != 0;
        let has_stop = process.has_ended || stopped.1 != Stop::Quiet;
        self.describe_stop();
        has_stop
    }

    fn describe_stop(&mut self) {
        let (named_process, (id, stop), status) =
            (self.named_process(), self.stopped, self.process.end_status);
        let reply = &mut self.reply;
        if self.process.has_ended {
            match status.killer() {
                0 => reply.byte(b'W').padded_hex(status.detail(), 2),
                killer => reply.byte(b'X').padded_hex(signal::to_gdb(killer), 2),
            };
            if named_process != 0 {
                reply.str(";process:").hex(named_process);
            }
            return;
        }
        let number = match stop {
            Stop::Signal(number) => number,
            Stop::Interrupt => SIGINT,
            _ => SIGTRAP,
        };
        reply.byte(b'T').padded_hex(signal::to_gdb(number), 2);
        if let Stop::Watch(address) = stop {
            reply.str("watch:").hex(address.get()).byte(b';');
        } else if stop == Stop::Exec && self.follows_exec {
            reply.str("exec:").hex_bytes(Path::of(id.0, "exe").read_link(&mut [0; 512])).byte(b';');
        }
        for (number, register) in [(Register::PC, REG_PC), (Register::A0, 0), (Register::A0 + 1, 1)] {
            reply.hex(number).byte(b':').padded_hex(id.get(register).swap_bytes(), 8).byte(b';');
        }
        add_thread(reply.str("thread:"), named_process, id).byte(b';');
        self.selected = id;
    }
}
