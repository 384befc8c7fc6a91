//! The program's output, when gdb has the console.

use xtensa_fdpic_abi::errno::{Errno, SysResult};
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system;
use xtensa_fdpic_bare::text::Text;

use crate::message::Failed;
use crate::signals::NO_FILE;
use crate::terminal::Settings;

pub struct Output {
    is_open: bool,
    source: File,
}

impl Output {
    /// Returns the end that the program writes to. libc buffers only a line for a terminal, so one is preferred.
    pub fn capture(&mut self, message: &mut Text) -> Result<File, Failed> {
        let mut ends = [0; 2];
        if open_terminal(&mut ends).is_err() {
            system::make_pipe(&mut ends).map_err(|errno| message.str("cannot make a pipe: ").errno(errno))?;
        }
        let _ = system::set_file_flags(ends[0], O_NONBLOCK);
        *self = Self { is_open: true, source: File(ends[0]) };
        Ok(File(ends[1]))
    }

    pub fn file(&self) -> File {
        if self.is_open { self.source } else { NO_FILE }
    }

    /// Returns what has been written, without waiting.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> &'a [u8] {
        let read = self.file().try_read(buffer);
        self.is_open = matches!(read, Ok(1..) | Err(Errno(EAGAIN)));
        buffer.get(..read.unwrap_or(0) as usize).unwrap_or_default()
    }
}

fn open_terminal(ends: &mut [u32; 2]) -> SysResult<()> {
    let (master, mut settings) = (File::open(b"/dev/ptmx", O_RDWR)?, Settings::default());
    let _ = system::unlock_peer(master.0);
    let peer = system::open_peer(master.0).inspect_err(|_| master.close())?;
    if settings.read(File(peer)).is_ok() {
        settings.apply_raw(File(peer), 0);
    }
    *ends = [master.0, peer];
    Ok(())
}
