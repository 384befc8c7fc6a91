//! Where a process's files come from.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use xtensa_fdpic_core::platform::{Errno, SysResult};

/// What the file system does with a read-only mapping.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TextMapping {
    /// As cramfs in flash.
    #[default]
    InPlace,
    /// As romfs in flash: the address is only a multiple of 16.
    InPlaceUnaligned,
    /// One copy in RAM for all processes.
    SharedCopy,
    /// Refuses it, as when it clashes with another process's.
    Refused,
}

/// What a path leads to.
#[derive(Clone)]
pub struct Node {
    /// Two paths with one inode are one file.
    pub inode: u64,
    /// `None` for a folder or a device.
    pub contents: Option<Arc<[u8]>>,
}

/// Paths are absolute, but may hold `.`, `..` and links.
pub trait FileSystem {
    fn open(&self, path: &[u8]) -> SysResult<Node>;

    /// The path with links followed, as `/proc/self/exe` would give it. `None` if /proc is not mounted.
    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>>;

    /// How a file that has been opened is mapped. `None` leaves that to [`crate::Config::text_mapping`].
    fn text_mapping(&self, _inode: u64) -> Option<TextMapping> {
        None
    }
}

/// Files in memory. Folders exist by holding files.
#[derive(Default)]
pub struct MemoryFiles {
    nodes: Mutex<HashMap<Vec<u8>, Node>>,
    last_inode: AtomicU64,
}

impl MemoryFiles {
    /// Adds a file, or replaces one as a rename would.
    pub fn add(&self, path: impl AsRef<[u8]>, contents: impl Into<Arc<[u8]>>) {
        let path = normalised(path.as_ref());
        let node = |contents| Node { inode: self.last_inode.fetch_add(1, Ordering::Relaxed) + 1, contents };
        let mut nodes = self.nodes();
        for end in (1..path.len()).filter(|end| path[*end] == b'/') {
            nodes.entry(path[..end].to_vec()).or_insert_with(|| node(None));
        }
        nodes.insert(path, node(Some(contents.into())));
    }

    /// Gives a file a second name.
    pub fn link(&self, existing: impl AsRef<[u8]>, path: impl AsRef<[u8]>) -> SysResult<()> {
        let node = self.open(existing.as_ref())?;
        self.nodes().insert(normalised(path.as_ref()), node);
        Ok(())
    }

    pub fn remove(&self, path: impl AsRef<[u8]>) {
        self.nodes().remove(&normalised(path.as_ref()));
    }

    fn nodes(&self) -> MutexGuard<'_, HashMap<Vec<u8>, Node>> {
        self.nodes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl FileSystem for MemoryFiles {
    fn open(&self, path: &[u8]) -> SysResult<Node> {
        self.nodes().get(&normalised(path)).cloned().ok_or(Errno::NO_ENTRY)
    }

    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        Some(normalised(path))
    }
}

fn normalised(path: &[u8]) -> Vec<u8> {
    let mut parts = Vec::new();
    for part in path.split(|byte| *byte == b'/') {
        match part {
            b"" | b"." => {}
            b".." => drop(parts.pop()),
            name => parts.push(name),
        }
    }
    parts.iter().flat_map(|part| b"/".iter().chain(*part)).copied().collect()
}
