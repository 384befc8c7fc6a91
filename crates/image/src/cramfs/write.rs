//! The image has all inodes first, then all that is compressed, and last the pages that run in place. So only one
//! gap is lost to alignment: where a file ends within such a page, compressed blocks fill the rest.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, VecDeque};

use anyhow::{Context, Result, ensure};
use flate2::{Compress, Compression, FlushCompress};

use super::layout::*;
use crate::{Content, Node, Storage};

const LONGEST_NAME: usize = 252;
const LARGEST_FILE: usize = (1 << 24) - 1;
/// An inode has 26 bits for an offset in words.
const LARGEST_IMAGE: usize = 1 << 28;

/// The same tree always gives the same bytes.
pub fn write(root: &Node) -> Result<Vec<u8>> {
    write_labelled(root, b"Compressed")
}

/// The bytes that a file's contents would take in an image.
pub(crate) fn cost(bytes: &[u8], storage: Storage) -> Result<usize> {
    let mut writer = Writer::new();
    let table = writer.add_blocks(bytes, storage)?;
    let loose: usize = writer.loose.iter().map(|block| block.bytes.len()).sum();
    Ok(writer.image.len() - table + loose + writer.pages.len() * PAGE)
}

pub(crate) fn write_labelled(root: &Node, label: &[u8]) -> Result<Vec<u8>> {
    let mut writer = Writer::new();
    let entries = writer.add_inodes(root)?;
    let mut tables = HashMap::new();
    for entry in &entries {
        let (bytes, storage): (&[u8], _) = match &entry.node.content {
            Content::File(bytes, storage) => (bytes, *storage),
            Content::Link(target) => (target, Storage::Compressed),
            Content::Folder(_) | Content::Special(_) => continue,
        };
        ensure!(bytes.len() <= LARGEST_FILE, "{} is too large for cramfs", entry.path);
        // The kernel takes inodes with the same blocks for one file, and so with one owner and mode.
        // Links that say the same share their block too, since BusyBox has hundreds.
        let Node { mode, user, group, .. } = *entry.node;
        let identity = entry.node.identity().ok_or((bytes, mode, user, group));
        let table = match tables.get(&identity) {
            _ if bytes.is_empty() => 0,
            Some(table) => *table,
            None => writer.add_blocks(bytes, storage).inspect(|table| _ = tables.insert(identity, *table))?,
        };
        writer.fill_inode(entry, bytes.len(), table)?;
    }
    writer.finish(entries.len(), label)
}

struct Entry<'a> {
    node: &'a Node,
    path: String,
    inode: usize,
    name_words: usize,
}

/// A block that runs in place.
struct Page<'a> {
    bytes: &'a [u8],
    pointer: usize,
    /// Linux reads a full last block as empty if its pointer is direct, so that one gives its end instead.
    gives_its_end: bool,
}

/// A compressed block with a direct pointer, which may lie anywhere.
struct Loose {
    /// With its length before it, and padded to words.
    bytes: Vec<u8>,
    pointer: usize,
}

struct Writer<'a> {
    image: Vec<u8>,
    pages: Vec<Page<'a>>,
    loose: Vec<Loose>,
    blocks: usize,
    has_extended_pointers: bool,
    deflater: Compress,
}

impl<'a> Writer<'a> {
    fn new() -> Self {
        Self {
            image: vec![0; ROOT_INODE + INODE_SIZE],
            pages: Vec::new(),
            loose: Vec::new(),
            blocks: 0,
            has_extended_pointers: false,
            deflater: Compress::new(Compression::best(), true),
        }
    }

    fn put(&mut self, offset: usize, words: &[u32]) {
        for (place, word) in self.image[offset..].chunks_exact_mut(4).zip(words) {
            place.copy_from_slice(&word.to_le_bytes());
        }
    }

    fn align(&mut self, alignment: usize) -> usize {
        self.image.resize(self.image.len().next_multiple_of(alignment), 0);
        self.image.len()
    }

    fn fill_inode(&mut self, entry: &Entry, size: usize, offset: usize) -> Result<()> {
        let Node { mode, user, group, .. } = *entry.node;
        ensure!(user <= 0xffff && group <= 0xff, "cramfs cannot hold {}'s owner, {user}:{group}", entry.path);
        ensure!(size <= LARGEST_FILE, "{} is too large for cramfs", entry.path);
        let words =
            [mode | user << 16, size as u32 | group << 24, (entry.name_words | (offset / 4) << 6) as u32];
        self.put(entry.inode, &words);
        Ok(())
    }

    /// Those of files and links are left to be filled.
    fn add_inodes(&mut self, root: &'a Node) -> Result<Vec<Entry<'a>>> {
        let mut pending =
            VecDeque::from([Entry { node: root, path: String::new(), inode: ROOT_INODE, name_words: 0 }]);
        let mut entries = Vec::new();
        while let Some(entry) = pending.pop_front() {
            if let Content::Folder(children) = &entry.node.content {
                let start = self.image.len();
                for (name, node) in children {
                    let path = format!("{}/{}", entry.path, String::from_utf8_lossy(name));
                    ensure!(name.len() <= LONGEST_NAME, "{path}: the name is too long for cramfs");
                    pending.push_back(Entry {
                        node,
                        path,
                        inode: self.image.len(),
                        name_words: name.len().div_ceil(4),
                    });
                    self.image.extend([0; INODE_SIZE].iter().chain(name));
                    self.align(4);
                }
                self.fill_inode(
                    &entry,
                    self.image.len() - start,
                    if children.is_empty() { 0 } else { start },
                )?;
            } else if let Content::Special(device) = entry.node.content {
                self.fill_inode(&entry, device as usize, 0)?;
            }
            entries.push(entry);
        }
        Ok(entries)
    }

    /// Returns where the table of block pointers is.
    fn add_blocks(&mut self, bytes: &'a [u8], storage: Storage) -> Result<usize> {
        let (table, count) = (self.image.len(), bytes.len().div_ceil(PAGE));
        self.image.resize(table + 4 * count, 0);
        self.blocks += count;
        let text = if storage == Storage::Compressed { Vec::new() } else { read_only_pages(bytes) };
        self.has_extended_pointers |= !text.is_empty();
        let is_text = |index: usize| text.iter().any(|pages| pages.contains(&index));
        for (index, block) in bytes.chunks(PAGE).enumerate() {
            let pointer = table + 4 * index;
            let is_full_and_last = (index + 1) * PAGE == bytes.len();
            if is_text(index) && (!is_full_and_last || index.checked_sub(1).is_some_and(is_text)) {
                self.pages.push(Page { bytes: block, pointer, gives_its_end: is_full_and_last });
                continue;
            }
            let mut packed = Vec::with_capacity(2 * PAGE);
            self.deflater.reset();
            self.deflater
                .compress_vec(block, &mut packed, FlushCompress::Finish)
                .context("cannot compress")?;
            if text.is_empty() {
                self.image.extend(packed);
                self.put(pointer, &[self.image.len() as u32]);
            } else {
                let mut bytes = [&(packed.len() as u16).to_le_bytes()[..], &packed].concat();
                bytes.resize(bytes.len().next_multiple_of(4), 0);
                self.loose.push(Loose { bytes, pointer });
            }
        }
        self.align(4);
        Ok(table)
    }

    fn add_loose(&mut self, block: Loose) {
        let start = self.align(4);
        self.image.extend(block.bytes);
        self.put(block.pointer, &[BLOCK_DIRECT | (start / 4) as u32]);
    }

    /// Gives each loose block, the largest first, the smallest rest of a page that holds it. Adds those that find none.
    fn fill_pages(&mut self) -> HashMap<usize, Vec<Loose>> {
        let rests = self.pages.iter().map(|page| PAGE - page.bytes.len().next_multiple_of(4)).zip(0..);
        let (mut rests, mut fillings) = (BTreeSet::from_iter(rests), HashMap::<usize, Vec<Loose>>::new());
        self.loose.sort_by_key(|block| Reverse(block.bytes.len()));
        for block in std::mem::take(&mut self.loose) {
            match rests.range((block.bytes.len(), 0)..).next().copied() {
                Some(rest @ (size, page)) => {
                    rests.remove(&rest);
                    rests.insert((size - block.bytes.len(), page));
                    fillings.entry(page).or_default().push(block);
                }
                None => self.add_loose(block),
            }
        }
        fillings
    }

    fn finish(mut self, files: usize, label: &[u8]) -> Result<Vec<u8>> {
        let mut fillings = self.fill_pages();
        for (index, page) in std::mem::take(&mut self.pages).into_iter().enumerate() {
            let start = self.align(PAGE) as u32;
            self.image.extend(page.bytes);
            let place = if page.gives_its_end { start + PAGE as u32 } else { BLOCK_DIRECT | (start / 4) };
            self.put(page.pointer, &[BLOCK_UNCOMPRESSED | place]);
            fillings.remove(&index).into_iter().flatten().for_each(|block| self.add_loose(block));
        }
        let size = self.align(PAGE);
        ensure!(size <= LARGEST_IMAGE, "{} MiB are too many for cramfs", size >> 20);
        // util-linux refuses an image with this flag.
        let extension = if self.has_extended_pointers { EXTENDED_BLOCK_POINTERS } else { 0 };
        self.put(0, &[MAGIC, size as u32, HAS_SIZE_AND_CHECKSUM | SORTED_FOLDERS | extension]);
        self.image[16..32].copy_from_slice(b"Compressed ROMFS");
        self.put(CHECKSUM + 8, &[self.blocks as u32, files as u32]);
        self.image[LABEL].iter_mut().zip(label).for_each(|(to, from)| *to = *from);
        self.put(CHECKSUM, &[checksum(&self.image)]);
        Ok(self.image)
    }
}
