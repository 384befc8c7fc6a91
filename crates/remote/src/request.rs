//! What gdb can ask for. A request is checked as a whole, so that none is half carried out.

use crate::fields::{Data, Fields, Numbers, ThreadId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    /// gdb's first word.
    Greeting {
        names_processes: bool,
        follows_exec: bool,
    },
    /// Which server this is. The gdb extension asks.
    Identify,
    WhyStopped,
    WasAttached,
    CurrentThread,
    SelectThread(ThreadId),
    IsAlive(ThreadId),
    ReadRegisters,
    ReadRegister(u32),
    WriteRegister {
        number: u32,
        value: u32,
    },
    ReadMemory {
        address: u32,
        size: u32,
    },
    WriteMemory {
        address: u32,
        data: Data<'a>,
    },
    ReadObject {
        object: Object,
        offset: u32,
        size: u32,
    },
    Insert(Point),
    Remove(Point),
    WhichMotions,
    Resume(Actions<'a>),
    /// gdb's numbers for the signals that it need not hear of.
    PassSignals(Numbers<'a>),
    Monitor(Data<'a>),
    File(FileRequest<'a>),
    Detach,
    Kill {
        wants_reply: bool,
    },
    /// One that needs nothing but an `OK`.
    Formality,
    Unknown,
    Malformed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Object {
    Description,
    Threads,
    ProgramPath,
    ProgramMap,
    LoaderMap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum PointKind {
    Code,
    /// Asked for with `hbreak`.
    HardwareCode,
    Write,
    Read,
    Access,
}

/// A breakpoint or a watchpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    pub kind: PointKind,
    pub address: u32,
    pub size: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileRequest<'a> {
    Open { path: Data<'a>, flags: u32 },
    Read { file: u32, size: u32, offset: u32 },
    Status { file: u32 },
    Close { file: u32 },
}

/// All zeroes are `Stay`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Motion {
    Stay,
    Continue,
    /// One instruction, and more while the next is from `start` up to `end`.
    Step {
        start: u32,
        end: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Action {
    pub thread: ThreadId,
    pub motion: Motion,
    /// gdb's number, or 0.
    pub signal: u32,
}

/// A thread takes the first that applies to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Actions<'a>(Fields<'a>);

impl Iterator for Actions<'_> {
    type Item = Action;

    fn next(&mut self) -> Option<Action> {
        let mut fields = Fields(self.0.until(b';'));
        let letter = fields.byte()?;
        let motion = match letter {
            b'c' | b'C' => Motion::Continue,
            b's' | b'S' => Motion::Step { start: 0, end: 0 },
            b'r' => Motion::Step { start: fields.number_before(b',')?, end: fields.number()? },
            _ => return None,
        };
        let signal = if letter.is_ascii_uppercase() { fields.number()? } else { 0 };
        let thread = if fields.take_byte(b':') { fields.thread()? } else { None };
        fields.0.is_empty().then_some(Action { thread, motion, signal })
    }
}

impl<'a> Request<'a> {
    pub fn parse(payload: &'a [u8]) -> Self {
        let mut fields = Fields(payload);
        let parsed = match fields.byte() {
            Some(b'q') => query(fields),
            Some(b'v') => verb(fields),
            Some(letter) => short_request(letter, fields),
            None => Some(Self::Unknown),
        };
        parsed.unwrap_or(Self::Malformed)
    }
}

fn short_request(letter: u8, mut fields: Fields) -> Option<Request> {
    Some(match letter {
        b'?' => Request::WhyStopped,
        b'g' => Request::ReadRegisters,
        b'H' if fields.take_byte(b'g') => Request::SelectThread(fields.thread()?),
        b'H' => Request::Formality,
        b'T' => Request::IsAlive(fields.thread()?),
        b'p' => Request::ReadRegister(fields.last_number()?),
        b'P' => {
            let number = fields.number_before(b'=').filter(|_| fields.0.len() == 8)?;
            Request::WriteRegister { number, value: fields.last_number()?.swap_bytes() }
        }
        b'm' => Request::ReadMemory { address: fields.number_before(b',')?, size: fields.last_number()? },
        b'M' | b'X' => {
            let (address, size) = (fields.number_before(b',')?, fields.number_before(b':')?);
            let (data, _) = Data::new(fields.0, letter == b'M').filter(|(_, length)| *length == size)?;
            address.checked_add(size)?;
            Request::WriteMemory { address, data }
        }
        b'Z' | b'z' => {
            let kind = match fields.number_before(b',')? {
                0 => PointKind::Code,
                1 => PointKind::HardwareCode,
                2 => PointKind::Write,
                3 => PointKind::Read,
                4 => PointKind::Access,
                _ => return Some(Request::Unknown),
            };
            let point = Point { kind, address: fields.number_before(b',')?, size: fields.last_number()? };
            point.address.checked_add(point.size.checked_sub(1)?)?;
            if letter == b'Z' { Request::Insert(point) } else { Request::Remove(point) }
        }
        b'Q' if fields.take("PassSignals:") => Request::PassSignals(Numbers(fields)),
        b'D' if fields.0.is_empty() || fields.take_byte(b';') => Request::Detach,
        b'k' if fields.0.is_empty() => Request::Kill { wants_reply: false },
        _ => Request::Unknown,
    })
}

fn query(mut fields: Fields) -> Option<Request> {
    Some(if fields.take("Supported") {
        let (mut names_processes, mut follows_exec) = (false, false);
        fields.take_byte(b':');
        while !fields.0.is_empty() {
            names_processes |= fields.take("multiprocess+");
            follows_exec |= fields.take("exec-events+");
            fields.until(b';');
        }
        Request::Greeting { names_processes, follows_exec }
    } else if fields.take("Xfer:") {
        return object_request(fields);
    } else if fields.take("Attached") {
        Request::WasAttached
    } else if fields.take("Rcmd,") {
        Request::Monitor(Data::new(fields.0, true)?.0)
    } else if fields.take("Symbol:") {
        Request::Formality
    } else if fields.take("xtensa-fdpic.server") {
        Request::Identify
    } else if fields.0 == b"C" {
        Request::CurrentThread
    } else {
        Request::Unknown
    })
}

fn object_request(mut fields: Fields) -> Option<Request> {
    let object = if fields.take("features:read:target.xml:") {
        Object::Description
    } else if fields.take("threads:read::") {
        Object::Threads
    } else if fields.take("exec-file:read:") {
        fields.until(b':');
        Object::ProgramPath
    } else if fields.take("fdpic:read:exec:") {
        Object::ProgramMap
    } else if fields.take("fdpic:read:interp:") {
        Object::LoaderMap
    } else {
        return Some(Request::Unknown);
    };
    Some(Request::ReadObject { object, offset: fields.number_before(b',')?, size: fields.last_number()? })
}

fn verb(mut fields: Fields) -> Option<Request> {
    Some(if fields.take("Cont?") {
        Request::WhichMotions
    } else if fields.take("Cont;") {
        let mut probe = Actions(fields);
        probe.next()?;
        while !probe.0.0.is_empty() {
            probe.next()?;
        }
        Request::Resume(Actions(fields))
    } else if fields.take("Kill;") {
        Request::Kill { wants_reply: true }
    } else if fields.take("File:open:") {
        let (path, _) = Data::new(fields.until(b','), true)?;
        Request::File(FileRequest::Open { path, flags: fields.number_before(b',')? })
    } else if fields.take("File:pread:") {
        let (file, size) = (fields.number_before(b',')?, fields.number_before(b',')?);
        Request::File(FileRequest::Read { file, size, offset: fields.last_number()? })
    } else if fields.take("File:fstat:") {
        Request::File(FileRequest::Status { file: fields.last_number()? })
    } else if fields.take("File:close:") {
        Request::File(FileRequest::Close { file: fields.last_number()? })
    } else {
        Request::Unknown
    })
}
