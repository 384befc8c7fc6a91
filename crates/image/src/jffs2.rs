//! Reads jffs2, where boards keep `/etc`. It is a log, in which the newest node about a name or a range counts.
//!
//! The crate `jffs2` would read it, but only to the disk, and it compiles in C code that is under the GPL.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Context, Result, bail, ensure};
use flate2::{Decompress, FlushDecompress};

use crate::flash::ERASED;
use crate::tree::{Budget, FILE, FOLDER, KIND_MASK, LINK};
use crate::{Content, Format, Node, Storage, Volume, word_at};

pub(crate) const MAGIC: [u8; 2] = [0x85, 0x19];
const HEADER_SIZE: usize = 12;
/// The bit of a node's type that is cleared in flash when the node is out of date.
const CURRENT: u32 = 0x2000;
const ENTRY: u32 = 0xe001;
const ENTRY_SIZE: usize = 40;
const PIECE: u32 = 0xe002;
const PIECE_SIZE: usize = 68;
const ROOT: u32 = 1;

pub(crate) fn starts_after_erased_blocks(bytes: &[u8]) -> bool {
    bytes.iter().position(|byte| *byte != ERASED).is_some_and(|used| bytes[used..].starts_with(&MAGIC))
}

/// A node with a bad checksum is passed over, as Linux does: a loss of power leaves such.
pub fn read(bytes: &[u8]) -> Result<Volume> {
    let format = Format::of(bytes);
    ensure!(format == Format::Jffs2 || starts_after_erased_blocks(bytes), "{}", format.refusal("jffs2"));
    let (mut log, mut offset, mut damaged) = (Log::default(), 0, 0);
    while let Some(rest) = bytes.get(offset..).filter(|rest| rest.len() >= HEADER_SIZE) {
        let [first, size, checksum] = [0, 4, 8].map(|at| word(rest, at));
        let as_written = [first | CURRENT << 16, size].map(u32::to_le_bytes);
        if !rest.starts_with(&MAGIC) || crc(as_written.as_flattened()) != checksum {
            damaged += usize::from(rest.starts_with(&MAGIC));
            offset += 4;
            continue;
        }
        let size = (size as usize).max(HEADER_SIZE);
        ensure!(size <= rest.len(), "is cut short: it has {} bytes and needs {}", bytes.len(), offset + size);
        damaged += usize::from(log.add(first >> 16, &rest[..size]).is_none());
        offset += size.next_multiple_of(4);
    }
    log.pieces.values_mut().for_each(|pieces| pieces.sort_by_key(|piece| piece.version));

    let mut reader =
        Reader { log: &log, budget: Budget::default(), folders: HashSet::new(), files: HashMap::new() };
    let root = Node { mode: FOLDER | 0o755, user: 0, group: 0, content: reader.folder(ROOT, 0)? };
    let mut volume = Volume::new(Format::Jffs2, root, bytes.len());
    if damaged != 0 {
        volume
            .warnings
            .push(format!("has a bad checksum in {damaged} of its nodes, which Linux ignores too"));
    }
    Ok(volume)
}

fn word(bytes: &[u8], offset: usize) -> u32 {
    word_at(bytes, offset).unwrap_or_default()
}

/// CRC-32 without its two inversions.
fn crc(bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0);
    hasher.update(bytes);
    !hasher.finalize()
}

/// A file's status at one time, and some of its contents.
struct Piece<'a> {
    version: u32,
    mode: u32,
    /// The user, and in the high half the group.
    owner: u32,
    file_size: usize,
    offset: usize,
    size: usize,
    compression: u8,
    stored: &'a [u8],
}

#[derive(Default)]
struct Log<'a> {
    /// For each folder's inode and each name, the version and the inode. That is 0 once the name has been removed.
    entries: HashMap<u32, BTreeMap<&'a [u8], (u32, u32)>>,
    pieces: HashMap<u32, Vec<Piece<'a>>>,
}

impl<'a> Log<'a> {
    /// `None` if it is damaged.
    fn add(&mut self, kind: u32, node: &'a [u8]) -> Option<()> {
        let field = |offset| word(node, offset);
        let checked = |start: usize, size: usize, checksum_at: usize| {
            node.get(start..start + size).filter(|bytes| crc(bytes) == field(checksum_at))
        };
        let (inode, version) = (field(12), field(16));
        if kind == ENTRY {
            checked(0, 32, 32)?;
            let name = checked(ENTRY_SIZE, node[28].into(), 36)?;
            let newest = self.entries.entry(inode).or_default().entry(name).or_default();
            *newest = (*newest).max((version, field(20)));
        } else if kind == PIECE {
            checked(0, 60, 64)?;
            let [file_size, offset, stored, size] = [28, 44, 48, 52].map(|at| field(at) as usize);
            let (mode, owner, stored) = (field(20), field(24), checked(PIECE_SIZE, stored, 60)?);
            let piece =
                Piece { version, mode, owner, file_size, offset, size, compression: node[56], stored };
            self.pieces.entry(inode).or_default().push(piece);
        }
        Some(())
    }
}

struct Reader<'a> {
    log: &'a Log<'a>,
    budget: Budget,
    folders: HashSet<u32>,
    files: HashMap<u32, Content>,
}

impl Reader<'_> {
    fn folder(&mut self, inode: u32, depth: usize) -> Result<Content> {
        ensure!(self.folders.insert(inode), "is damaged: it has a loop of folders");
        let mut children = BTreeMap::new();
        for (name, (_, inode)) in self.log.entries.get(&inode).into_iter().flatten() {
            let Some(pieces @ [.., last]) = self.log.pieces.get(inode).map(Vec::as_slice) else { continue };
            self.budget.add_entry(name, depth)?;
            let content = match (last.mode & KIND_MASK, self.files.get(inode)) {
                (FOLDER, _) => self.folder(*inode, depth + 1)?,
                (FILE, Some(known)) => known.clone(),
                (FILE, None) => {
                    let content =
                        Content::File(self.contents(pieces, last.file_size)?.into(), Storage::Compressed);
                    self.files.entry(*inode).or_insert(content).clone()
                }
                (LINK, _) => {
                    self.budget.add_link(last.stored.len()).map(|()| Content::Link(last.stored.into()))?
                }
                _ => Content::Special(
                    last.stored.iter().take(4).rfold(0, |all, byte| all << 8 | u32::from(*byte)),
                ),
            };
            let node = Node { mode: last.mode, user: last.owner & 0xffff, group: last.owner >> 16, content };
            children.insert(name.to_vec(), node);
        }
        Ok(Content::Folder(children))
    }

    fn contents(&mut self, pieces: &[Piece], size: usize) -> Result<Vec<u8>> {
        self.budget.add_bytes(size)?;
        let mut contents = vec![0; size];
        for piece in pieces.iter().filter(|piece| piece.offset < size && piece.size != 0) {
            self.budget.add_bytes(piece.size)?;
            let kept = piece.size.min(size - piece.offset);
            contents[piece.offset..][..kept].copy_from_slice(&piece.unpacked()?[..kept]);
        }
        Ok(contents)
    }
}

impl Piece<'_> {
    fn unpacked(&self) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.size];
        let unpacked = match self.compression {
            0 => {
                return self
                    .stored
                    .get(..self.size)
                    .map(Into::into)
                    .context("is damaged: a node is too short");
            }
            1 => Some(self.size),
            2 => expand_rtime(self.stored, &mut bytes),
            6 => {
                let mut inflater = Decompress::new(true);
                let status = inflater.decompress(self.stored, &mut bytes, FlushDecompress::Finish);
                status.ok().map(|_| inflater.total_out() as usize)
            }
            7 => lzo::decompress_into(self.stored, &mut bytes).ok(),
            other => bail!("is compressed by method {other}; only zlib, LZO and rtime can be read"),
        };
        ensure!(unpacked == Some(self.size), "is damaged: a node does not decompress");
        Ok(bytes)
    }
}

/// Each pair is a byte, and how many of the bytes that last followed that byte follow it again.
fn expand_rtime(stored: &[u8], bytes: &mut [u8]) -> Option<usize> {
    let (mut last_seen, mut done) = ([0; 256], 0);
    for [byte, repeats] in stored.as_chunks().0 {
        if done == bytes.len() {
            break;
        }
        bytes[done] = *byte;
        done += 1;
        let from = std::mem::replace(&mut last_seen[usize::from(*byte)], done);
        for from in from..from + usize::from(*repeats) {
            *bytes.get_mut(done)? = *bytes.get(from)?;
            done += 1;
        }
    }
    Some(done)
}
