//! What only a Unix host's files have: modes, owners, inodes and links. All else works on any host.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

/// Whether a folder here can hold a root.
pub const HOLDS_ROOTS: bool = cfg!(unix);

/// The parts of `stat` that not every host has.
#[derive(Clone, Copy)]
pub struct Status {
    pub mode: u32,
    /// The device and the inode, which mean nothing if there is only one name.
    pub identity: (u64, u64),
    pub names: u64,
    pub owner: (u32, u32),
    /// Of a device node.
    pub number: u64,
}

#[cfg(unix)]
mod system {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    use super::*;

    pub fn status(of: &Metadata) -> Status {
        let (identity, owner) = ((of.dev(), of.ino()), (of.uid(), of.gid()));
        Status { mode: of.mode(), identity, names: of.nlink(), owner, number: of.rdev() }
    }

    pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode))
    }

    pub fn set_owner(file: &File, (user, group): (u32, u32)) -> io::Result<()> {
        fchown(file, Some(user), Some(group))
    }

    pub fn symlink(target: &Path, link: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(target, link)
    }
}

#[cfg(not(unix))]
mod system {
    use super::*;
    use crate::tree::{FILE, FOLDER};

    /// Any file may be a program.
    pub fn status(of: &Metadata) -> Status {
        let mode = 0o755 | if of.is_dir() { FOLDER } else { FILE };
        Status { mode, identity: (0, 0), names: 1, owner: (0, 0), number: 0 }
    }

    pub fn set_mode(_: &Path, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub fn set_owner(_: &File, _: (u32, u32)) -> io::Result<()> {
        Ok(())
    }

    pub fn symlink(_: &Path, _: &Path) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "this host has no symbolic links"))
    }
}

pub use system::{set_mode, set_owner, status, symlink};
