//! Reading the board's files, for a gdb that has no copy of the root.

use xtensa_fdpic_abi::errno::{Errno, SysResult};
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system::{self, FileStatus};
use xtensa_fdpic_bare::text::{Buffer, Text};
use xtensa_fdpic_remote::{Data, FileRequest};

use crate::reply::add_binary;

/// In words: of the kernel's `struct stat64`, and of the protocol's.
const KERNEL_MODE: usize = STAT64_MODE as usize / 4;
const KERNEL_SIZE: usize = STAT64_FILE_SIZE as usize / 4;
const GDB_MODE: u32 = 2;
const GDB_SIZE: u32 = 8;
const GDB_WORDS: u32 = 16;
/// The protocol's numbers are Linux's up to here.
const LAST_COMMON_ERRNO: u32 = 30;
const UNKNOWN_ERRNO: u32 = 9999;

/// One bit for each descriptor that gdb has opened. It may use no other.
pub struct Files([u32; 4]);

impl Files {
    pub fn serve(&mut self, request: &FileRequest, reply: &mut Text) {
        let served = match *request {
            FileRequest::Open { path, flags: O_RDONLY } => self.open(path, reply),
            FileRequest::Open { .. } => Err(Errno(EPERM)),
            FileRequest::Read { file, size, offset } => {
                self.get(file).and_then(|it| read(it, size, offset, reply))
            }
            FileRequest::Status { file } => self.get(file).and_then(|file| describe(file, reply)),
            FileRequest::Close { file } => self.get(file).map(|file| {
                self.toggle(file);
                file.close();
                reply.str("F0");
            }),
        };
        if let Err(Errno(errno)) = served {
            reply.str("F-1,").hex(if errno <= LAST_COMMON_ERRNO { errno } else { UNKNOWN_ERRNO });
        }
    }

    fn get(&self, number: u32) -> SysResult<File> {
        let is_open = self.0.get(number as usize / 32).is_some_and(|bits| bits >> (number % 32) & 1 != 0);
        if is_open { Ok(File(number)) } else { Err(Errno(EBADF)) }
    }

    /// Returns false for a descriptor that is too high.
    fn toggle(&mut self, File(number): File) -> bool {
        self.0.get_mut(number as usize / 32).map(|bits| *bits ^= 1 << (number % 32)).is_some()
    }

    fn open(&mut self, name: Data, reply: &mut Text) -> SysResult<()> {
        let mut path = Buffer::<512>::default();
        name.for_each(|byte| _ = path.byte(byte));
        // Reading a device or a pipe could wait for ever.
        let file = File::open(path.get(), O_RDONLY | O_NONBLOCK)?;
        let is_regular = status(file)[KERNEL_MODE] & S_IFMT == S_IFREG;
        if !is_regular || !self.toggle(file) {
            file.close();
            return Err(Errno(if is_regular { EMFILE } else { EINVAL }));
        }
        reply.byte(b'F').hex(file.0);
        Ok(())
    }
}

fn read(file: File, size: u32, offset: u32, reply: &mut Text) -> SysResult<()> {
    // Each byte may have to be escaped.
    let mut buffer = [0; 896];
    let wanted = buffer.len().min(size as usize);
    let size = file.read_at(buffer.get_mut(..wanted).unwrap_or_default(), offset)?;
    add_binary(reply.byte(b'F').hex(size).byte(b';'), buffer.get(..size as usize).unwrap_or_default());
    Ok(())
}

fn status(file: File) -> FileStatus {
    let mut words = [0; _];
    let _ = system::file_status(file.0, &mut words);
    words
}

/// gdb needs only the mode and the size.
fn describe(file: File, reply: &mut Text) -> SysResult<()> {
    let status = status(file);
    reply.byte(b'F').hex(4 * GDB_WORDS).byte(b';');
    for index in 0..GDB_WORDS {
        let word = match index {
            GDB_MODE => status[KERNEL_MODE],
            GDB_SIZE => status[KERNEL_SIZE],
            _ => 0,
        };
        add_binary(reply, &word.to_be_bytes());
    }
    Ok(())
}
