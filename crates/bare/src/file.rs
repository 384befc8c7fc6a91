//! File descriptors.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::errno::{Errno, SysResult};
use xtensa_fdpic_abi::numbers::*;

use crate::system;
use crate::text::Buffer;

/// It is not closed when dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct File(pub u32);

impl File {
    pub const INPUT: Self = Self(0);
    pub const OUTPUT: Self = Self(1);
    pub const ERRORS: Self = Self(2);

    pub fn open(path: &[u8], flags: u32) -> SysResult<Self> {
        let mut terminated = Buffer::<512>::default();
        if terminated.bytes(path).room() == 0 {
            return Err(Errno::NAME_TOO_LONG);
        }
        system::open(&terminated, flags | O_CLOEXEC | O_NOCTTY | O_LARGEFILE).map(Self)
    }

    pub fn close(self) {
        let _ = system::close(self.0);
    }

    /// Returns what was read, which is nothing at the end and after an error.
    pub fn read(self, buffer: &mut [u8]) -> &[u8] {
        let size = self.try_read(buffer).unwrap_or(0);
        buffer.get(..size as usize).unwrap_or_default()
    }

    pub fn try_read(self, buffer: &mut [u8]) -> SysResult {
        system::read(self.0, buffer)
    }

    pub fn read_at(self, buffer: &mut [u8], offset: u32) -> SysResult {
        system::read_at(self.0, buffer, offset)
    }

    /// Writes the `size` bytes at `source`, and returns whether all went.
    pub fn write_at(self, source: Addr, size: u32, offset: u32) -> bool {
        system::write_at(self.0, source, size, offset) == Ok(size)
    }

    /// Returns whether all went.
    pub fn write(self, mut bytes: &[u8]) -> bool {
        while !bytes.is_empty() {
            match system::write(self.0, bytes) {
                Ok(size @ 1..) => bytes = bytes.get(size as usize..).unwrap_or_default(),
                Err(Errno(EINTR)) => {}
                _ => return false,
            }
        }
        true
    }
}
