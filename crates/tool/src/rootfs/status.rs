//! What is known of a file without reading it.

use std::fs;
use std::path::{Path, PathBuf};

use xtensa_fdpic_image::{Content, Node, Storage, host};

/// Keeps the files in memory apart from a folder's inodes.
const IN_MEMORY: u64 = 1 << 62;

#[derive(Clone, Copy)]
pub struct Status {
    pub mode: u32,
    /// The same for all the names of one file.
    pub identity: u64,
    pub size: u64,
    /// A folder's files are taken to run in place.
    pub storage: Storage,
}

/// A regular file.
pub struct File {
    /// Its hard links, sorted; never empty.
    pub names: Vec<PathBuf>,
    pub status: Status,
}

impl Status {
    pub(super) fn on_host(metadata: &fs::Metadata) -> Self {
        Self {
            mode: host::status(metadata).mode,
            identity: host::status(metadata).identity.1,
            size: metadata.len(),
            storage: Storage::InPlace,
        }
    }

    pub(super) fn of(node: &Node) -> Self {
        let (address, size, storage) = match &node.content {
            Content::File(bytes, storage) => (bytes.as_ptr().addr(), bytes.len(), *storage),
            _ => (std::ptr::from_ref(node).addr(), 0, Storage::Compressed),
        };
        Self { mode: node.mode, identity: IN_MEMORY | address as u64, size: size as u64, storage }
    }

    pub fn is_executable(&self) -> bool {
        self.mode & 0o111 != 0
    }
}

impl File {
    pub fn path(&self) -> &Path {
        &self.names[0]
    }
}
