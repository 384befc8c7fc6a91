//! How a system call fails.

use crate::numbers::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub u32);

impl Errno {
    pub const NO_ENTRY: Self = Self(ENOENT);
    pub const INTERRUPTED: Self = Self(EINTR);
    pub const IO: Self = Self(EIO);
    pub const BAD_FILE: Self = Self(EBADF);
    pub const NO_MEMORY: Self = Self(ENOMEM);
    pub const ACCESS: Self = Self(EACCES);
    pub const NO_DEVICE: Self = Self(ENODEV);
    pub const NOT_FOLDER: Self = Self(ENOTDIR);
    pub const INVALID: Self = Self(EINVAL);
    pub const SYSTEM_FILES: Self = Self(ENFILE);
    pub const PROCESS_FILES: Self = Self(EMFILE);
    pub const NO_SPACE: Self = Self(ENOSPC);
    pub const NAME_TOO_LONG: Self = Self(ENAMETOOLONG);
    pub const LOOP: Self = Self(ELOOP);

    /// Out of memory or of file descriptors.
    pub fn is_shortage(self) -> bool {
        matches!(self, Self::NO_MEMORY | Self::PROCESS_FILES | Self::SYSTEM_FILES)
    }
}

pub type SysResult<T = u32> = Result<T, Errno>;

/// Splits what a system call returned.
pub fn checked(result: u32) -> SysResult {
    if result > 4096u32.wrapping_neg() { Err(Errno(result.wrapping_neg())) } else { Ok(result) }
}
