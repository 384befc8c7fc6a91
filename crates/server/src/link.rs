//! The connection to gdb: TCP, a serial port, or the console.

use xtensa_fdpic_abi::errno::{Errno, SysResult};
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system;
use xtensa_fdpic_bare::text::{Buffer, Text, items, parse, split};
use xtensa_fdpic_remote::{INTERRUPT, PACKET_SIZE, Received, Receiver, START, frame};

use crate::message::Failed;
use crate::options::Options;
use crate::output::Output;
use crate::signals::{NO_FILE, Signals};
use crate::terminal::{self, Settings};

const AF_INET: u32 = 2;
const SOCK_STREAM: u32 = 1;
/// gdb acknowledges a packet as it reads it. On a serial line, silence is the only sign that it has gone.
const PATIENCE_SECONDS: u32 = 60;
const INTERRUPTS_TO_LEAVE: u32 = 3;
/// With these, a network that has gone is noticed within a minute.
const TCP_OPTIONS: [(u32, u32, u32); 5] = [
    (IPPROTO_TCP, TCP_NODELAY, 1),
    (SOL_SOCKET, SO_KEEPALIVE, 1),
    (IPPROTO_TCP, TCP_KEEPIDLE, 20),
    (IPPROTO_TCP, TCP_KEEPINTVL, 10),
    (IPPROTO_TCP, TCP_KEEPCNT, 4),
];

pub struct Link {
    pub signals: Signals,
    pub output: Output,
    from_gdb: File,
    to_gdb: File,
    is_tcp: bool,
    is_terminal: bool,
    is_lost: bool,
    /// gdb has sent Ctrl-C. That outlasts any other stop, from which gdb may go on by itself.
    pub wants_stop: bool,
    /// How many times in a row Ctrl-C has come. gdb sends one; more come from a person.
    interrupts: u32,
    owes_acknowledgement: bool,
    baud: u32,
    original_settings: Settings,
    unread_start: usize,
    unread_end: usize,
    input: [u8; 256],
    packet: Buffer<{ PACKET_SIZE + 8 }>,
}

impl Link {
    /// Changes nothing yet that would have to be undone.
    pub fn open(&mut self, options: &Options, message: &mut Text) -> Result<(), Failed> {
        let name = options.link;
        let opened = match name {
            b"-" => Ok(File::INPUT),
            // Opening a port can wait for a carrier.
            [b'/' | b'.', ..] => File::open(name, O_RDWR | O_NONBLOCK).and_then(|port| {
                self.original_settings.read(port)?;
                system::set_file_flags(port.0, 0).map(|_| port)
            }),
            _ => {
                self.is_tcp = true;
                listen(&socket_address(name).ok_or_else(|| {
                    message.name(name).str(" is no link: give this board's address and a port, ");
                    message.str("such as 192.168.1.20:2345, or a serial port's path, or - for this console")
                })?)
            }
        };
        self.from_gdb =
            opened.map_err(|errno| message.str("cannot use ").name(name).str(": ").errno(errno))?;
        self.to_gdb = if name == b"-" { File::OUTPUT } else { self.from_gdb };
        self.is_terminal = self.original_settings.read(self.from_gdb).is_ok();
        self.baud = options.baud;
        Ok(())
    }

    /// Whether a program's output would otherwise go to gdb's line.
    pub fn is_console(&self) -> bool {
        self.to_gdb == File::OUTPUT
            || self.is_terminal && terminal::device(self.to_gdb) == terminal::device(File::OUTPUT)
    }

    /// Shows `message` once gdb may speak. Over TCP, then waits for the one gdb that is served.
    pub fn connect(&mut self, message: &mut Text) {
        if self.is_terminal {
            self.original_settings.apply_raw(self.from_gdb, self.baud);
        }
        File::ERRORS
            .write(message.str(if self.is_terminal && self.is_console() { "\r\n" } else { "\n" }).get());
        while self.is_tcp && !self.is_lost() {
            if self.signals.wait(self.from_gdb, NO_FILE, None).first {
                let accepted = system::accept(self.from_gdb.0).map(File);
                self.from_gdb.close();
                (self.from_gdb, self.is_lost) = (accepted.unwrap_or(NO_FILE), accepted.is_err());
                self.to_gdb = self.from_gdb;
                for (level, option, value) in &TCP_OPTIONS {
                    let _ = system::set_socket_option(self.from_gdb.0, *level, *option, value);
                }
                break;
            }
        }
    }

    pub fn close(&mut self) {
        self.is_lost = true;
        if self.is_terminal {
            self.original_settings.apply(self.from_gdb);
        }
        if self.from_gdb != File::INPUT {
            self.from_gdb.close();
        }
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost || self.signals.must_end() || self.is_terminal && self.interrupts >= INTERRUPTS_TO_LEAVE
    }

    /// Waits for a whole packet. Returns false if none will come.
    pub fn receive(&mut self, receiver: &mut Receiver) -> bool {
        while let Some(byte) = self.await_byte(None) {
            let received = receiver.take(byte);
            self.consume(received == Received::Interrupt);
            match received {
                Received::Packet => {
                    self.owes_acknowledgement = true;
                    return true;
                }
                Received::Damaged => self.is_lost |= !self.to_gdb.write(b"-"),
                Received::Interrupt | Received::Nothing => {}
            }
        }
        false
    }

    /// For a request whose reply will not come at once.
    pub fn acknowledge(&mut self) {
        if core::mem::take(&mut self.owes_acknowledgement) {
            self.is_lost |= !self.to_gdb.write(b"+");
        }
    }

    /// Sends a packet until gdb has it.
    pub fn send(&mut self, payload: &[u8]) {
        let mut skipped = usize::from(!core::mem::take(&mut self.owes_acknowledgement));
        let packet = self.packet.clear().byte(b'+');
        frame(payload, |byte| _ = packet.byte(byte));
        while !self.is_lost() {
            self.is_lost = !self.to_gdb.write(self.packet.get().get(skipped..).unwrap_or_default());
            skipped = 1;
            if self.await_acknowledgement() {
                break;
            }
        }
    }

    fn await_acknowledgement(&mut self) -> bool {
        // gdb's next packet shows that it had ours.
        while let Some(byte) = self.await_byte(Some(PATIENCE_SECONDS)).filter(|byte| *byte != START) {
            self.consume(byte == INTERRUPT);
            match byte {
                b'+' => break,
                b'-' => return false,
                _ => {}
            }
        }
        true
    }

    /// Shows text at gdb's terminal. gdb listens for that only while the program runs, and after `monitor`.
    pub fn print(&mut self, mut text: &[u8]) {
        let mut payload = Buffer::<260>::default();
        while !text.is_empty() {
            let (part, rest) = text.split_at_checked(128).unwrap_or((text, b""));
            self.send(payload.clear().byte(b'O').hex_bytes(part).get());
            text = rest;
        }
    }

    /// Passes on some of the program's output, and returns whether there was any.
    pub fn relay_output(&mut self) -> bool {
        let mut buffer = [0; 128];
        let text = self.output.read(&mut buffer);
        if self.is_lost() {
            File::OUTPUT.write(text);
        } else {
            self.print(text);
        }
        !text.is_empty()
    }

    /// While the program runs: waits for a signal, for gdb or for output, if `may_wait`.
    pub fn attend(&mut self, may_wait: bool) {
        let gdb = if self.is_lost() || self.has_request() { NO_FILE } else { self.from_gdb };
        let ready = self.signals.wait(gdb, self.output.file(), (!may_wait).then_some(0));
        if ready.first {
            self.fill();
        }
        if ready.second {
            self.relay_output();
        }
    }

    /// Whether a packet has begun while the program runs: a gdb that is new on the line, or one that repeats itself.
    pub fn has_request(&mut self) -> bool {
        while let Some(byte) = self.unread().filter(|byte| *byte != START) {
            self.consume(byte == INTERRUPT);
        }
        self.unread().is_some()
    }

    fn consume(&mut self, is_interrupt: bool) {
        self.unread_start += 1;
        self.wants_stop |= is_interrupt;
        self.interrupts = if is_interrupt { self.interrupts + 1 } else { 0 };
    }

    fn unread(&self) -> Option<u8> {
        self.input.get(self.unread_start).copied().filter(|_| self.unread_start < self.unread_end)
    }

    /// Leaves the byte unread.
    fn await_byte(&mut self, seconds: Option<u32>) -> Option<u8> {
        while !self.is_lost() {
            if let Some(byte) = self.unread() {
                return Some(byte);
            }
            let ready = self.signals.wait(self.from_gdb, NO_FILE, seconds);
            self.is_lost = ready.timed_out;
            if ready.first {
                self.fill();
            }
        }
        None
    }

    fn fill(&mut self) {
        let read = self.from_gdb.try_read(&mut self.input);
        (self.unread_start, self.unread_end) = (0, read.unwrap_or(0) as usize);
        self.is_lost |= !matches!(read, Ok(1..) | Err(Errno(EAGAIN | EINTR)));
    }
}

/// A `struct sockaddr_in`. No address is taken for granted, so that no port opens on a network by mistake.
fn socket_address(name: &[u8]) -> Option<[u32; 4]> {
    let (host, port) = split(name, b':');
    let port = u16::try_from(parse(port, 10)?).ok().filter(|port| *port != 0)?;
    let (mut address, mut parts) = (0, 0);
    for part in items(if host == b"localhost" { b"127.0.0.1" } else { host }, b'.') {
        address = address >> 8 | parse(part, 10).filter(|number| *number < 256)? << 24;
        parts += 1;
    }
    (parts == 4).then_some([AF_INET | u32::from(port.swap_bytes()) << 16, address, 0, 0])
}

fn listen(address: &[u32; 4]) -> SysResult<File> {
    let socket = system::make_socket(AF_INET, SOCK_STREAM)?;
    let _ = system::set_socket_option(socket, SOL_SOCKET, SO_REUSEADDR, &1);
    system::bind(socket, address)?;
    system::listen(socket, 1).map(|_| File(socket))
}
