//! A file system in memory.

use std::collections::BTreeMap;
use std::path::{Component, Path};
use std::sync::Arc;

use anyhow::{Result, ensure};

use crate::board_path;

pub(crate) const KIND_MASK: u32 = 0o170000;
pub(crate) const FOLDER: u32 = 0o040000;
pub(crate) const FILE: u32 = 0o100000;
pub(crate) const LINK: u32 = 0o120000;
/// Linux's PATH_MAX, less the terminator.
const LONGEST_LINK: usize = 4095;
const LONGEST_NAME: usize = 255;

/// Far above what 32 MiB of flash holds, and low enough that a damaged image cannot fill the host.
pub(crate) const MOST_BYTES: u64 = 512 << 20;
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
    /// The same, but not from a page boundary, as romfs allows.
    Unaligned,
    /// Or for another reason copied to RAM when it is mapped.
    Compressed,
}

impl Node {
    pub fn empty_folder() -> Self {
        Self { mode: FOLDER | 0o755, user: 0, group: 0, content: Content::Folder(BTreeMap::new()) }
    }

    pub fn child(&self, name: &[u8]) -> Option<&Self> {
        if let Content::Folder(children) = &self.content { children.get(name) } else { None }
    }

    /// Links are not followed.
    pub fn find(&self, path: &Path) -> Option<&Self> {
        names(path).try_fold(self, Self::child)
    }

    pub fn find_mut(&mut self, path: &Path) -> Option<&mut Self> {
        names(path).try_fold(self, |node, name| match &mut node.content {
            Content::Folder(children) => children.get_mut(name),
            _ => None,
        })
    }

    /// Visits this node as `path`, and then all below it, in the order of their names.
    pub fn walk<'a>(&'a self, path: &Path, visit: &mut impl FnMut(&Path, &'a Self)) {
        visit(path, self);
        if let Content::Folder(children) = &self.content {
            for (name, child) in children {
                child.walk(&board_path::join(path, board_path::from_bytes(name)), visit);
            }
        }
    }

    /// The same for all names of one file, and `None` for any other kind of node.
    pub fn identity(&self) -> Option<Identity> {
        let Content::File(bytes, _) = &self.content else { return None };
        Some((bytes.as_ptr().addr(), self.mode, self.user, self.group))
    }
}

/// Where the contents are, and the mode, user and group.
pub type Identity = (usize, u32, u32, u32);

fn names(path: &Path) -> impl Iterator<Item = &[u8]> {
    path.components()
        .filter(|step| *step != Component::RootDir)
        .map(|step| step.as_os_str().as_encoded_bytes())
}

/// Adds an entry to a folder that is being read.
pub(crate) fn add_child(children: &mut BTreeMap<Vec<u8>, Node>, name: &[u8], child: Node) -> Result<()> {
    let twin = children.insert(name.to_vec(), child);
    ensure!(twin.is_none(), "is damaged: a folder has two entries named \"{}\"", name.escape_ascii());
    Ok(())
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
        ensure!(name.len() <= LONGEST_NAME, "has a name longer than the limit of {LONGEST_NAME} bytes");
        self.entries += 1;
        ensure!(self.entries <= MOST_ENTRIES, "has more than the limit of {MOST_ENTRIES} entries");
        ensure!(depth < MOST_DEPTH, "has folders deeper than the limit of {MOST_DEPTH}");
        Ok(())
    }

    pub fn add_link(&mut self, size: usize) -> Result<()> {
        ensure!(size <= LONGEST_LINK, "is damaged: it has a link of {size} bytes");
        self.add_bytes(size)
    }

    pub fn add_bytes(&mut self, size: usize) -> Result<()> {
        self.bytes += size as u64;
        ensure!(self.bytes <= MOST_BYTES, "unpacks to more than the limit of {} MiB", MOST_BYTES >> 20);
        Ok(())
    }
}
