use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::{Decompress, FlushDecompress};

use super::node::{self, *};
use crate::bytes::ERASED;
use crate::tree::{Budget, FILE, FOLDER, KIND_MASK, LINK};
use crate::{Content, Format, Node, Storage, Volume, board_path};

/// Junk and nodes with a bad checksum are passed over, as Linux does: an earlier image or a loss of power leaves such.
pub fn read(bytes: &[u8]) -> Result<Volume> {
    let format = Format::of(bytes);
    let is_other = matches!(format, Format::Cramfs | Format::Romfs | Format::FlashDump);
    ensure!(
        format == Format::Jffs2 || !is_other && node::is_anywhere_in(bytes),
        "{}",
        format.refusal("jffs2")
    );
    let (mut log, mut offset, mut damaged, mut junk) = (Log::default(), 0, Vec::new(), None);
    while let Some(rest) = bytes.get(offset..).filter(|rest| rest.len() >= HEADER_SIZE) {
        let Some((kind, size)) = header(rest) else {
            if rest.starts_with(&MAGIC) {
                damaged.push(offset);
            } else if ![[ERASED; 4], [0; 4]].iter().any(|blank| rest.starts_with(blank)) {
                junk.get_or_insert((offset, 0)).1 += 4;
            }
            offset += 4;
            continue;
        };
        ensure!(size <= rest.len(), "is cut short: it has {} bytes and needs {}", bytes.len(), offset + size);
        damaged.extend(log.add(kind, &rest[..size]).is_none().then_some(offset));
        offset += size.next_multiple_of(4);
    }
    log.pieces.values_mut().for_each(|pieces| pieces.sort_by_key(|piece| piece.version));

    let mut reader = Reader {
        log: &log,
        budget: Budget::default(),
        folders: HashSet::new(),
        files: HashMap::new(),
        times: HashMap::new(),
        costs: HashMap::new(),
    };
    let content = reader.folder(ROOT, "/".as_ref(), 0)?;
    let root = match log.pieces.get(&ROOT).and_then(|pieces| pieces.last()) {
        Some(last) if last.mode & KIND_MASK == FOLDER => reader.node(last, "/".into(), content),
        _ => Node { mode: FOLDER | 0o755, user: 0, group: 0, content },
    };
    let uses_zlib = log.pieces.values().flatten().any(|piece| piece.compression == ZLIB);
    let extras = Extras { times: reader.times, uses_zlib, has_attributes: log.has_attributes };
    let mut volume = Volume { extras, costs: reader.costs, ..Volume::new(Format::Jffs2, root, log.size) };
    if let Some(first) = damaged.first() {
        let count = damaged.len();
        let warning =
            format!("has a bad checksum in {count} of its nodes, from {first:#x}, which Linux ignores too");
        volume.warnings.push(warning);
    }
    if let Some((first, size)) = junk {
        volume
            .warnings
            .push(format!("has {size} bytes of junk, from {first:#x}, which Linux passes over too"));
    }
    Ok(volume)
}

/// A file's status at one time, and some of its contents.
struct Piece<'a> {
    version: u32,
    mode: u32,
    /// The user, and in the high half the group.
    owner: u32,
    times: [u32; 3],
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
    has_attributes: bool,
    /// Of the nodes that describe files and are not marked as out of date.
    size: usize,
}

impl<'a> Log<'a> {
    /// `None` if it is damaged.
    fn add(&mut self, kind: u32, node: &'a [u8]) -> Option<()> {
        let field = |offset| word(node, offset);
        let checked = |start: usize, size: usize, checksum_at: usize| {
            node.get(start..start + size).filter(|bytes| crc(bytes) == field(checksum_at))
        };
        let (inode, version) = (field(12), field(16));
        self.has_attributes |= kind == ATTRIBUTE;
        self.size += if [ENTRY, PIECE].contains(&kind) { node.len().next_multiple_of(4) } else { 0 };
        if kind == ENTRY {
            checked(0, 32, 32)?;
            let name = checked(ENTRY_SIZE, node[28].into(), 36)?;
            let newest = self.entries.entry(inode).or_default().entry(name).or_default();
            *newest = (*newest).max((version, field(20)));
        } else if kind == PIECE {
            checked(0, 60, 64)?;
            let [file_size, offset, stored, size] = [28, 44, 48, 52].map(|at| field(at) as usize);
            let (mode, owner, stored) = (field(20), field(24), checked(PIECE_SIZE, stored, 60)?);
            let times = [32, 36, 40].map(field);
            let piece =
                Piece { version, mode, owner, times, file_size, offset, size, compression: node[56], stored };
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
    times: HashMap<PathBuf, [u32; 3]>,
    costs: HashMap<usize, usize>,
}

impl Reader<'_> {
    fn node(&mut self, last: &Piece, path: PathBuf, content: Content) -> Node {
        self.times.insert(path, last.times);
        Node { mode: last.mode, user: last.owner & 0xffff, group: last.owner >> 16, content }
    }

    fn folder(&mut self, inode: u32, path: &Path, depth: usize) -> Result<Content> {
        ensure!(self.folders.insert(inode), "is damaged: it has a loop of folders, at {path:?}");
        let mut children = BTreeMap::new();
        for (name, (_, inode)) in self.log.entries.get(&inode).into_iter().flatten() {
            let Some(pieces @ [.., last]) = self.log.pieces.get(inode).map(Vec::as_slice) else { continue };
            self.budget.add_entry(name, depth)?;
            let path = board_path::join(path, board_path::from_bytes(name));
            let content = match (last.mode & KIND_MASK, self.files.get(inode)) {
                (FOLDER, _) => self.folder(*inode, &path, depth + 1)?,
                (FILE, Some(known)) => known.clone(),
                (FILE, None) => {
                    let bytes = self.contents(pieces, last.file_size);
                    let bytes = Arc::<[u8]>::from(bytes.map_err(|cause| anyhow!("{cause}, at {path:?}"))?);
                    let cost = pieces.iter().map(|piece| PIECE_SIZE + piece.stored.len()).sum();
                    self.costs.insert(bytes.as_ptr().addr(), cost);
                    self.files.entry(*inode).or_insert(Content::File(bytes, Storage::Compressed)).clone()
                }
                (LINK, _) => {
                    self.budget.add_link(last.stored.len()).map(|()| Content::Link(last.stored.into()))?
                }
                _ => Content::Special(
                    last.stored.iter().take(4).rfold(0, |all, byte| all << 8 | u32::from(*byte)),
                ),
            };
            children.insert(name.to_vec(), self.node(last, path, content));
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
            ZLIB => {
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
