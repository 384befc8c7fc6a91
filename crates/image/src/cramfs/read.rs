use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use flate2::{Decompress, FlushDecompress, Status};

use super::layout::*;
use crate::bytes::word_at;
use crate::tree::{Budget, FILE, FOLDER, Identity, KIND_MASK, LINK, add_child};
use crate::{Content, Format, Node, Storage, Volume};

/// Bytes after the image's own end are ignored.
pub fn read(bytes: &[u8]) -> Result<Volume> {
    let start = superblock_offset(bytes).context("is not a cramfs image")?;
    let least = start + ROOT_INODE + INODE_SIZE;
    let field = |offset| word_at(bytes, start + offset).unwrap_or_default();
    let is_checked = field(8) & HAS_SIZE_AND_CHECKSUM != 0;
    let size = if is_checked { field(4) as usize } else { bytes.len() }.max(least);
    ensure!(size <= bytes.len(), "is cut short: it has {} bytes and needs {size}", bytes.len());
    let image = &bytes[..size];
    let is_sound = !is_checked || checksum(&image[start..]) == field(CHECKSUM);
    ensure!(field(8) & !KNOWN_FLAGS == 0, "has features that Linux does not know (flags {:#x})", field(8));

    let mut reader = Reader {
        image,
        budget: Budget::default(),
        folders: HashSet::new(),
        files: HashMap::new(),
        identities: HashSet::new(),
        costs: HashMap::new(),
        inflater: Decompress::new(true),
        path: Vec::new(),
    };
    // Read in spite of a bad checksum, since that may show where the damage is.
    let root = reader.node(start + ROOT_INODE, 0);
    let place = format!("/{}", String::from_utf8_lossy(&reader.path.join(&b'/')).escape_debug());
    ensure!(is_sound || root.is_ok(), "is damaged: bad checksum, and {place} cannot be read");
    ensure!(is_sound, "is damaged: bad checksum over its bytes from {start:#x} to {size:#x}");
    let root = root.map_err(|cause| anyhow!("{cause}, at {place}"))?;
    ensure!(matches!(root.content, Content::Folder(_)), "is damaged: its root is not a folder");
    let label = image[start..][LABEL].to_vec();
    let keeps_text_in_place = field(8) & EXTENDED_BLOCK_POINTERS != 0;
    Ok(Volume { label, costs: reader.costs, keeps_text_in_place, ..Volume::new(Format::Cramfs, root, size) })
}

struct Reader<'a> {
    image: &'a [u8],
    budget: Budget,
    folders: HashSet<usize>,
    /// By offset and size.
    files: HashMap<(usize, usize), Content>,
    identities: HashSet<Identity>,
    costs: HashMap<usize, usize>,
    inflater: Decompress,
    /// The names that lead to what is being read.
    path: Vec<&'a [u8]>,
}

/// A file's contents, and how the image holds them.
struct Blocks {
    contents: Vec<u8>,
    /// Where each block starts, if it could be mapped.
    places: Vec<Option<usize>>,
    cost: usize,
}

impl Blocks {
    /// Linux maps a segment in place only if all its pages follow each other in the image.
    fn storage(&self) -> Storage {
        let is_whole = |pages: &Range<usize>| {
            let places = self.places.get(pages.clone()).unwrap_or(&[None]);
            places.iter().all(Option::is_some)
                && places.windows(2).all(|pair| pair[0].map(|place| place + PAGE) == pair[1])
        };
        let text = read_only_pages(&self.contents);
        if !text.is_empty() && text.iter().all(is_whole) { Storage::InPlace } else { Storage::Compressed }
    }
}

impl<'a> Reader<'a> {
    fn bytes(&self, start: usize, end: usize) -> Result<&'a [u8]> {
        self.image.get(start..end).context("is damaged: it points past its own end")
    }

    fn word(&self, offset: usize) -> Result<u32> {
        Ok(word_at(self.bytes(offset, offset + 4)?, 0).unwrap_or_default())
    }

    fn node(&mut self, inode: usize, depth: usize) -> Result<Node> {
        let (first, second) = (self.word(inode)?, self.word(inode + 4)?);
        let (mode, size) = (first & 0xffff, (second & 0xff_ffff) as usize);
        let offset = (self.word(inode + 8)? >> 6) as usize * 4;
        let content = match mode & KIND_MASK {
            FOLDER => Content::Folder(self.folder(offset, size, depth)?),
            FILE => self.file(offset, size)?,
            LINK => {
                Content::Link(self.budget.add_link(size).and_then(|()| self.blocks(offset, size))?.contents)
            }
            _ => Content::Special(size as u32),
        };
        let node = Node { mode, user: first >> 16, group: second >> 24, content };
        // Names with different modes or owners become copies.
        if node.identity().is_some_and(|identity| self.identities.insert(identity)) {
            self.budget.add_bytes(size)?;
        }
        Ok(node)
    }

    fn folder(&mut self, start: usize, size: usize, depth: usize) -> Result<BTreeMap<Vec<u8>, Node>> {
        ensure!(size == 0 || self.folders.insert(start), "is damaged: it has a loop of folders");
        let (mut children, mut inode) = (BTreeMap::new(), start);
        while inode < start + size {
            let end = inode + INODE_SIZE + (self.word(inode + 8)? & 63) as usize * 4;
            let padded = self.bytes(inode + INODE_SIZE, end)?;
            let name = &padded[..padded.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
            self.budget.add_entry(name, depth)?;
            self.path.push(name);
            let child = self.node(inode, depth + 1)?;
            self.path.pop();
            add_child(&mut children, name, child)?;
            inode = end;
        }
        Ok(children)
    }

    fn file(&mut self, table: usize, size: usize) -> Result<Content> {
        if let Some(known) = self.files.get(&(table, size)).filter(|_| size != 0) {
            return Ok(known.clone());
        }
        let blocks = self.blocks(table, size)?;
        let (storage, bytes) = (blocks.storage(), Arc::<[u8]>::from(blocks.contents));
        self.costs.insert(bytes.as_ptr().addr(), blocks.cost);
        Ok(self.files.entry((table, size)).insert_entry(Content::File(bytes, storage)).get().clone())
    }

    fn blocks(&mut self, table: usize, size: usize) -> Result<Blocks> {
        let (mut contents, mut places, mut cost) = (vec![0; size], Vec::new(), 0);
        let mut end = table + 4 * size.div_ceil(PAGE);
        for (index, block) in contents.chunks_mut(PAGE).enumerate() {
            let pointer = self.word(table + 4 * index)?;
            let place = (pointer & !(BLOCK_DIRECT | BLOCK_UNCOMPRESSED)) as usize;
            let (is_direct, is_plain) = (pointer & BLOCK_DIRECT != 0, pointer & BLOCK_UNCOMPRESSED != 0);
            let start;
            (start, end) = match (is_direct, is_plain) {
                (false, _) => (end, place),
                (true, true) => (place * 4, place * 4 + block.len()),
                (true, false) => (place * 4 + 2, place * 4 + 2 + (self.word(place * 4)? & 0xffff) as usize),
            };
            places.push((is_direct && is_plain).then_some(start));
            match self.bytes(start, end)? {
                // A hole.
                [] => {}
                stored if is_plain => block.iter_mut().zip(stored).for_each(|(to, from)| *to = *from),
                stored => self.inflate(stored, block)?,
            }
            cost += 4 + if is_direct && is_plain { PAGE } else { end - start };
        }
        Ok(Blocks { contents, places, cost })
    }

    fn inflate(&mut self, stored: &[u8], block: &mut [u8]) -> Result<()> {
        self.inflater.reset(true);
        let status = self.inflater.decompress(stored, block, FlushDecompress::Finish);
        ensure!(matches!(status, Ok(Status::StreamEnd)), "is damaged: a block does not decompress");
        Ok(())
    }
}
