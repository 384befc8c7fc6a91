//! A cable between the emulator's port and one of its own. It counts bytes, can damage them, and can be pulled.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};

/// Is given all that has been sent in its direction since it was set, and returns what the last byte arrives as. `None`
/// pulls the cable.
pub type Fault = Box<dyn FnMut(&[u8]) -> Option<Vec<u8>> + Send>;

#[derive(Default)]
pub struct Direction {
    pub sent: Vec<u8>,
    fault: Option<Fault>,
    waiting: Vec<u8>,
}

pub struct Relay {
    board: File,
    /// Both ends of the pseudo-terminal, and the path of the user's.
    plug: Option<(File, File, PathBuf)>,
    pub to_board: Direction,
    pub from_board: Direction,
}

pub struct Cable(Arc<Mutex<Relay>>);

impl Cable {
    pub fn to(port: &Path) -> Result<Self> {
        let (to_board, from_board) = Default::default();
        let relay = Arc::new(Mutex::new(Relay { board: open(port)?, plug: None, to_board, from_board }));
        let weak = Arc::downgrade(&relay);
        thread::spawn(move || {
            while weak.upgrade().map(|relay| relay.lock().unwrap().carry()).is_some() {
                thread::sleep(Duration::from_millis(2));
            }
        });
        Ok(Self(relay))
    }

    pub fn relay(&self) -> MutexGuard<'_, Relay> {
        self.0.lock().unwrap()
    }

    /// Plugs it in if need be.
    pub fn port(&self) -> Result<PathBuf> {
        let mut relay = self.relay();
        if let Some((.., path)) = &relay.plug {
            return Ok(path.clone());
        }
        let ours = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::unlockpt(&ours)?;
        rustix::fs::fcntl_setfl(&ours, OFlags::NONBLOCK)?;
        let path = PathBuf::from(pty::ptsname(&ours, [])?.into_string()?);
        relay.plug = Some((ours.into(), open(&path)?, path.clone()));
        Ok(path)
    }

    /// As a port does that nobody has open.
    pub fn forget_unread(&self) -> Result<()> {
        let mut relay = self.relay();
        relay.from_board.waiting.clear();
        let flush =
            |(_, theirs, _): &(File, File, PathBuf)| termios::tcflush(theirs, termios::QueueSelector::IFlush);
        Ok(relay.plug.iter().try_for_each(flush)?)
    }

    /// Also starts the counts afresh.
    pub fn set_faults(&self, to_board: Option<Fault>, from_board: Option<Fault>) {
        let mut relay = self.relay();
        (relay.to_board.fault, relay.from_board.fault) = (to_board, from_board);
        (relay.to_board.sent, relay.from_board.sent) = Default::default();
    }

    pub fn type_in(&self, text: &str) {
        self.relay().to_board.waiting.extend(text.bytes());
    }

    pub fn heard(&self) -> String {
        String::from_utf8_lossy(&self.relay().from_board.sent).replace('\r', "")
    }
}

impl Relay {
    fn carry(&mut self) {
        let mut holds = self.from_board.read(&self.board);
        if let Some((plug, ..)) = &self.plug {
            holds = holds.and(self.to_board.read(plug));
            self.from_board.write(plug);
        }
        self.to_board.write(&self.board);
        self.plug.take_if(|_| holds.is_none());
    }
}

impl Direction {
    fn read(&mut self, mut from: &File) -> Option<()> {
        let mut bytes = [0; 4096];
        let size = from.read(&mut bytes).unwrap_or(0);
        for byte in &bytes[..size] {
            self.sent.push(*byte);
            self.waiting.extend(self.fault.as_mut().map_or(Some(vec![*byte]), |fault| fault(&self.sent))?);
        }
        Some(())
    }

    fn write(&mut self, mut to: &File) {
        self.waiting.drain(..to.write(&self.waiting).unwrap_or(0));
    }
}

fn open(path: &Path) -> Result<File> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = rustix::fs::open(path, flags, Mode::empty())?;
    let mut settings = termios::tcgetattr(&file)?;
    settings.make_raw();
    termios::tcsetattr(&file, OptionalActions::Now, &settings)?;
    Ok(file.into())
}
