use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::CStr;

use anyhow::{Context, Result, ensure};

use super::layout::*;
use crate::tree::{Budget, FILE, FOLDER, KIND_MASK, LINK, add_child};
use crate::{Content, Format, Node, Storage, Volume};

/// Linux follows any number, but no tool writes more than one.
const MOST_HARD_LINKS: usize = 8;

/// Bytes after the image's own end are ignored.
pub fn read(bytes: &[u8]) -> Result<Volume> {
    ensure!(bytes.starts_with(MAGIC), "is not a romfs image");
    let size = (words(bytes).map_or(0, |words| words[2]) as usize).max(2 * UNIT);
    ensure!(size <= bytes.len(), "is cut short: it has {} bytes and needs {size}", bytes.len());
    let image = &bytes[..size];
    ensure!(
        sum(&image[..size.min(CHECKED_SIZE)]) == 0,
        "is damaged: bad checksum in its first {CHECKED_SIZE} bytes"
    );

    let (label, first) = name_at(image, 0)?;
    let mut reader =
        Reader { image, budget: Budget::default(), listed: HashSet::new(), files: HashMap::new() };
    let root = reader.node(first, 0)?;
    ensure!(matches!(root.content, Content::Folder(_)), "is damaged: its root is not a folder");
    Ok(Volume { label: label.into(), ..Volume::new(Format::Romfs, root, size) })
}

fn outside(entry: usize) -> String {
    format!("is damaged: it points past its own end, in the entry at {entry:#x}")
}

fn words(bytes: &[u8]) -> Option<[u32; 4]> {
    let words = bytes.first_chunk::<UNIT>()?.as_chunks().0;
    Some(std::array::from_fn(|index| u32::from_be_bytes(words[index])))
}

/// The name that follows a header, and where its padding ends.
fn name_at(image: &[u8], header: usize) -> Result<(&[u8], usize)> {
    let name = image.get(header + UNIT..).and_then(|rest| CStr::from_bytes_until_nul(rest).ok());
    let name = name.with_context(|| outside(header))?.to_bytes();
    Ok((name, header + UNIT + (name.len() + 1).next_multiple_of(UNIT)))
}

struct Header<'a> {
    next: usize,
    kind: u32,
    is_executable: bool,
    /// A folder's first entry, a hard link's target, or a device's number.
    detail: u32,
    size: usize,
    name: &'a [u8],
    data: usize,
}

struct Reader<'a> {
    image: &'a [u8],
    budget: Budget,
    listed: HashSet<usize>,
    /// By where their data is.
    files: HashMap<usize, Content>,
}

impl<'a> Reader<'a> {
    fn header(&self, offset: usize) -> Result<Header<'a>> {
        let (name, data) = name_at(self.image, offset)?;
        let whole = self.image.get(offset..data).with_context(|| outside(offset))?;
        ensure!(sum(whole) == 0, "is damaged: bad checksum in the entry at {offset:#x}");
        let [first, detail, size, _] = words(whole).with_context(|| outside(offset))?;
        let (kind, is_executable) = (first & KIND_BITS, first & EXECUTABLE != 0);
        Ok(Header { next: place(first), kind, is_executable, detail, size: size as usize, name, data })
    }

    fn node(&mut self, offset: usize, depth: usize) -> Result<Node> {
        let mut header = self.header(offset)?;
        for _ in 0..MOST_HARD_LINKS {
            if header.kind == HARD_LINK {
                header = self.header(place(header.detail))?;
            }
        }
        ensure!(
            header.kind != HARD_LINK,
            "is damaged: it has a loop of hard links, in the entry at {offset:#x}"
        );
        let mode = MODES[header.kind as usize] | if header.is_executable { 0o111 } else { 0 };
        let data = self.image.get(header.data..header.data + header.size).with_context(|| outside(offset));
        let content = match (mode & KIND_MASK, self.files.get(&header.data)) {
            (FOLDER, _) => Content::Folder(self.folder(place(header.detail), depth)?),
            (FILE, Some(known)) => known.clone(),
            (FILE, None) => {
                let storage = if header.data % PAGE == 0 { Storage::InPlace } else { Storage::Unaligned };
                let data = data?;
                self.budget.add_bytes(data.len())?;
                self.files.entry(header.data).or_insert(Content::File(data.into(), storage)).clone()
            }
            (LINK, _) => Content::Link(self.budget.add_link(header.size).and(data)?.into()),
            _ => Content::Special(header.detail),
        };
        Ok(Node { mode, user: 0, group: 0, content })
    }

    fn folder(&mut self, mut offset: usize, depth: usize) -> Result<BTreeMap<Vec<u8>, Node>> {
        let mut children = BTreeMap::new();
        while offset != 0 {
            ensure!(
                self.listed.insert(offset),
                "is damaged: it has a loop of folders, in the entry at {offset:#x}"
            );
            let Header { name, next, kind, detail, .. } = self.header(offset)?;
            // Every folder has these two as hard links, but the root's "." is the root itself.
            let is_usual = matches!(name, b"." | b"..") && (kind == HARD_LINK || place(detail) == offset);
            if !is_usual {
                self.budget.add_entry(name, depth)?;
                add_child(&mut children, name, self.node(offset, depth + 1)?)?;
            }
            offset = next;
        }
        Ok(children)
    }
}

fn place(word: u32) -> usize {
    word as usize & !(UNIT - 1)
}
