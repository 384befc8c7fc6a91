//! A file system in memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, ensure};

pub(crate) const KIND_MASK: u32 = 0o170000;
pub(crate) const FOLDER: u32 = 0o040000;
pub(crate) const FILE: u32 = 0o100000;
pub(crate) const LINK: u32 = 0o120000;

/// Far above what 32 MiB of flash holds, and low enough that a damaged image cannot fill the host.
const MOST_BYTES: u64 = 1 << 30;
const MOST_ENTRIES: u64 = 1 << 20;
const MOST_DEPTH: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// As `st_mode`, with the kind of file.
    pub mode: u32,
    pub user: u32,
    pub group: u32,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Folder(BTreeMap<Vec<u8>, Node>),
    /// The names of one file share the allocation.
    File(Arc<[u8]>, Storage),
    Link(Vec<u8>),
    /// A device with its number, a pipe or a socket.
    Special(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// An ELF file's read-only segments can be mapped where they lie.
    InPlace,
    Compressed,
}

impl Node {
    pub fn child(&self, name: &[u8]) -> Option<&Self> {
        if let Content::Folder(children) = &self.content { children.get(name) } else { None }
    }
}

/// What a reader has taken from an image so far.
#[derive(Default)]
pub(crate) struct Budget {
    bytes: u64,
    entries: u64,
}

impl Budget {
    /// Admits an entry of a folder that is `depth` deep.
    pub fn add_entry(&mut self, name: &[u8], depth: usize) -> Result<()> {
        let is_plain = !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0);
        ensure!(is_plain, "has an entry named \"{}\", which no folder can hold", name.escape_ascii());
        self.entries += 1;
        ensure!(self.entries <= MOST_ENTRIES, "has more than the limit of {MOST_ENTRIES} entries");
        ensure!(depth < MOST_DEPTH, "has folders deeper than the limit of {MOST_DEPTH}");
        Ok(())
    }

    pub fn add_bytes(&mut self, size: usize) -> Result<()> {
        self.bytes += size as u64;
        ensure!(self.bytes <= MOST_BYTES, "unpacks to more than the limit of {} MiB", MOST_BYTES >> 20);
        Ok(())
    }
}
