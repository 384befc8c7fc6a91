//! Writes a new log. No node crosses a multiple of 4 KiB, so the flash's erase blocks may have any size.

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use flate2::Compression;
use flate2::write::ZlibEncoder;

use super::node::*;
use crate::board_path;
use crate::bytes::ERASED;
use crate::tree::{Content, Identity, KIND_MASK, Node};

/// Linux reads a node's data into one page of the file.
const PAGE: usize = 4096;
const LONGEST_NAME: usize = 254;
/// Less data than this is not worth a node of its own at a block's end.
const LEAST_DATA: usize = 64;

/// The same tree always gives the same bytes: a new name gets the newest time that the log had.
pub(crate) fn write(root: &Node, extras: &Extras) -> Result<Vec<u8>> {
    ensure!(!extras.has_attributes, "the jffs2 has extended attributes, which would be lost");
    let mut writer = Writer::new(extras);
    writer.newest = extras.times.values().map(|times| times[1]).max().unwrap_or_default();
    writer.add_inode(ROOT, root, "/".as_ref())?;
    writer.log.resize(writer.log.len().next_multiple_of(SMALLEST_BLOCK), ERASED);
    Ok(writer.log)
}

/// The bytes that a file's contents would take in a log.
pub(crate) fn cost(bytes: &[u8], extras: &Extras) -> Result<usize> {
    let mut writer = Writer::new(extras);
    writer.add_contents(&Status::default(), bytes).map(|()| writer.log.len())
}

#[derive(Default)]
struct Status {
    inode: u32,
    mode: u32,
    owner: u32,
    size: u32,
    times: [u32; 3],
}

struct Writer<'a> {
    extras: &'a Extras,
    log: Vec<u8>,
    newest: u32,
    /// Versions need only rise within an inode, so all can share one counter.
    version: u32,
    last_inode: u32,
    files: HashMap<Identity, u32>,
}

fn bytes_of(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn start_of(kind: u32, size: usize) -> Vec<u8> {
    let start = bytes_of(&[kind << 16 | u32::from(u16::from_le_bytes(MAGIC)), size as u32]);
    [&start[..], &crc(&start).to_le_bytes()].concat()
}

impl<'a> Writer<'a> {
    fn new(extras: &'a Extras) -> Self {
        Self { extras, log: Vec::new(), newest: 0, version: 0, last_inode: ROOT, files: HashMap::new() }
    }

    fn room(&self) -> usize {
        SMALLEST_BLOCK - self.log.len() % SMALLEST_BLOCK
    }

    /// Linux complains of erased bytes amid a block, so a gap is either absent or large enough for a padding node.
    fn make_room(&mut self, size: usize) {
        let (room, size) = (self.room(), size.next_multiple_of(4));
        if size != room && size + HEADER_SIZE > room {
            let end = self.log.len() + room;
            self.log.extend(start_of(PADDING, room));
            self.log.resize(end, 0);
        }
    }

    fn add_node(&mut self, kind: u32, [owner, fields @ ..]: &[u32; 4], more: &[u32], data: &[u8]) {
        self.version += 1;
        let size = data.len() + if kind == ENTRY { ENTRY_SIZE } else { PIECE_SIZE };
        let mut node =
            [start_of(kind, size), bytes_of(&[&[*owner, self.version], &fields[..], more].concat())].concat();
        let checksums = if kind == ENTRY { [crc(&node), crc(data)] } else { [crc(data), crc(&node)] };
        node.extend(bytes_of(&checksums).iter().chain(data));
        node.resize(size.next_multiple_of(4), ERASED);
        self.make_room(size);
        self.log.extend(node);
    }

    fn add_piece(&mut self, status: &Status, offset: usize, size: usize, method: u8, stored: &[u8]) {
        let Status { inode, mode, owner, size: file_size, times } = *status;
        let place = [offset as u32, stored.len() as u32, size as u32, method.into()];
        self.add_node(PIECE, &[inode, mode, owner, file_size], &[&times[..], &place].concat(), stored);
    }

    fn add_inode(&mut self, inode: u32, node: &Node, path: &Path) -> Result<()> {
        let Node { mode, user, group, .. } = *node;
        ensure!(user.max(group) <= 0xffff, "jffs2 cannot hold {}'s owner, {user}:{group}", path.display());
        let times = self.extras.times.get(path).copied().unwrap_or([self.newest; 3]);
        let status =
            |size: usize| Status { inode, mode, owner: user | group << 16, size: size as u32, times };
        match &node.content {
            Content::File(bytes, _) => self.add_contents(&status(bytes.len()), bytes)?,
            Content::Link(target) => {
                let is_short = PIECE_SIZE + target.len() + HEADER_SIZE <= SMALLEST_BLOCK;
                ensure!(is_short, "{}: the link is too long for jffs2", path.display());
                self.add_piece(&status(target.len()), 0, target.len(), 0, target);
            }
            Content::Special(device) => {
                let is_device = [0o020000, 0o060000].contains(&(mode & KIND_MASK));
                let size = if *device > 0xffff { 4 } else { 2 * usize::from(is_device) };
                self.add_piece(&status(0), 0, size, 0, &device.to_le_bytes()[..size]);
            }
            Content::Folder(children) => {
                self.add_piece(&status(0), 0, 0, 0, &[]);
                for (name, child) in children {
                    let path = board_path::join(path, board_path::from_bytes(name));
                    ensure!(name.len() <= LONGEST_NAME, "{}: the name is too long for jffs2", path.display());
                    let own = self.inode_for(child, &path)?;
                    let description = name.len() as u32 | (child.mode & KIND_MASK) >> 12 << 8;
                    self.add_node(ENTRY, &[inode, own, times[1], description], &[], name);
                }
            }
        }
        Ok(())
    }

    fn inode_for(&mut self, node: &Node, path: &Path) -> Result<u32> {
        if let Some(inode) = node.identity().and_then(|identity| self.files.get(&identity)) {
            return Ok(*inode);
        }
        self.last_inode += 1;
        let inode = self.last_inode;
        self.files.extend(node.identity().map(|identity| (identity, inode)));
        self.add_inode(inode, node, path).map(|()| inode)
    }

    fn add_contents(&mut self, status: &Status, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() {
            self.add_piece(status, 0, 0, 0, &[]);
        }
        let mut offset = 0;
        while offset < bytes.len() {
            self.make_room(PIECE_SIZE + LEAST_DATA + HEADER_SIZE);
            let room = self.room() - PIECE_SIZE - HEADER_SIZE;
            let mut size = (PAGE - offset % PAGE).min(bytes.len() - offset);
            let (method, stored) = loop {
                match self.stored(&bytes[offset..][..size])? {
                    (_, stored) if stored.len() > room => size = (size * room / stored.len()).min(size - 1),
                    fitting => break fitting,
                }
            };
            self.add_piece(status, offset, size, method, &stored);
            offset += size;
        }
        Ok(())
    }

    fn stored(&self, bytes: &[u8]) -> Result<(u8, Vec<u8>)> {
        if self.extras.uses_zlib {
            let mut encoder = ZlibEncoder::new(Vec::new(), Compression::best());
            encoder.write_all(bytes)?;
            let packed = encoder.finish()?;
            if packed.len() < bytes.len() {
                return Ok((ZLIB, packed));
            }
        }
        Ok((0, bytes.into()))
    }
}
