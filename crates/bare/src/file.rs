//! File descriptors.

use crate::machine::{Errno, Result, address_of, long_syscall, place_of, syscall};
use crate::numbers::*;

/// It is not closed when dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct File(pub u32);

impl File {
    pub const INPUT: Self = Self(0);
    pub const OUTPUT: Self = Self(1);
    pub const ERRORS: Self = Self(2);

    /// `path` is the address of a C string.
    #[inline(never)]
    pub fn open(path: u32, flags: u32) -> Result<Self> {
        syscall(__NR_open, path, flags | O_CLOEXEC | O_NOCTTY | O_LARGEFILE, 0, 0).map(Self)
    }

    #[inline(never)]
    pub fn close(self) {
        let _ = syscall(__NR_close, self.0, 0, 0, 0);
    }

    /// Returns what was read, which is nothing at the end and after an error.
    #[inline(never)]
    pub fn read(self, buffer: &mut [u8]) -> &[u8] {
        let size = self.try_read(buffer).unwrap_or(0);
        buffer.get(..size as usize).unwrap_or_default()
    }

    pub fn try_read(self, buffer: &mut [u8]) -> Result {
        syscall(__NR_read, self.0, place_of(buffer), buffer.len() as u32, 0)
    }

    #[inline(never)]
    pub fn read_at(self, buffer: &mut [u8], offset: u32) -> Result {
        long_syscall(__NR_pread64, self.0, place_of(buffer), buffer.len() as u32, 0, &[offset, 0])
    }

    /// Writes the `size` bytes at `source`, and returns whether all went.
    #[inline(never)]
    pub fn write_at(self, source: u32, size: u32, offset: u32) -> bool {
        long_syscall(__NR_pwrite64, self.0, source, size, 0, &[offset, 0]) == Ok(size)
    }

    /// Returns whether all went.
    #[inline(never)]
    pub fn write(self, mut bytes: &[u8]) -> bool {
        while !bytes.is_empty() {
            match syscall(__NR_write, self.0, address_of(bytes), bytes.len() as u32, 0) {
                Ok(size @ 1..) => bytes = bytes.get(size as usize..).unwrap_or_default(),
                Err(Errno(EINTR)) => {}
                _ => return false,
            }
        }
        true
    }

    #[inline(never)]
    pub fn control(self, request: u32, argument: u32) -> Result {
        syscall(__NR_ioctl, self.0, request, argument, 0)
    }
}
