use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result, bail, ensure};

use super::layout::*;
use crate::tree::{Identity, KIND_MASK, LINK};
use crate::{Content, Node, Storage};

/// Linux reads no more of a name.
const LONGEST_NAME: usize = 127;
/// Block devices show whole blocks only.
const BLOCK: usize = 1024;

/// The same tree always gives the same bytes.
pub fn write(root: &Node, label: &[u8]) -> Result<Vec<u8>> {
    let Content::Folder(children) = &root.content else { bail!("the root is not a folder") };
    let mut writer = Writer { image: Vec::new(), headers: Vec::new(), files: HashMap::new() };
    writer.image.extend([MAGIC, &[0; 8], label, &[0]].concat());
    let top = writer.add_header(b".", kind_of(root)?, false);
    writer.set(top, 1, top as u32);
    writer.add_entries(children, top, top)?;

    let size = writer.image.len().next_multiple_of(UNIT);
    writer.image.resize(size.next_multiple_of(BLOCK), 0);
    writer.set(0, 2, u32::try_from(size).context("the files are too large for romfs")?);
    // The image's own checksum covers the first entries, so it comes last.
    for range in
        std::mem::take(&mut writer.headers).into_iter().chain(std::iter::once(0..size.min(CHECKED_SIZE)))
    {
        writer.set(range.start, 3, sum(&writer.image[range]).wrapping_neg());
    }
    Ok(writer.image)
}

fn kind_of(node: &Node) -> Result<u32> {
    let kind = (1..MODES.len()).find(|kind| MODES[*kind] & KIND_MASK == node.mode & KIND_MASK);
    let is_executable = node.mode & 0o111 != 0 && node.mode & KIND_MASK != LINK;
    Ok(kind.context("a file is of no known kind")? as u32 | if is_executable { EXECUTABLE } else { 0 })
}

struct Writer {
    image: Vec<u8>,
    headers: Vec<std::ops::Range<usize>>,
    files: HashMap<Identity, usize>,
}

impl Writer {
    /// Adds bits to one of a header's four words.
    fn set(&mut self, header: usize, index: usize, value: u32) {
        let word = &mut self.image[header + 4 * index..][..4];
        word.iter_mut().zip(value.to_be_bytes()).for_each(|(to, from)| *to |= from);
    }

    fn add_header(&mut self, name: &[u8], kind: u32, has_data_on_a_page: bool) -> usize {
        let size = UNIT + (name.len() + 1).next_multiple_of(UNIT);
        let end = (self.image.len() + size).next_multiple_of(if has_data_on_a_page { PAGE } else { UNIT });
        let start = end - size;
        self.image.resize(end, 0);
        self.image[start + UNIT..][..name.len()].copy_from_slice(name);
        self.set(start, 0, kind);
        self.headers.push(start..end);
        start
    }

    fn add_hard_link(&mut self, name: &[u8], target: usize) -> usize {
        let header = self.add_header(name, HARD_LINK, false);
        self.set(header, 1, target as u32);
        header
    }

    /// Adds what follows a folder's entry ".", which is at `previous`.
    fn add_entries(
        &mut self,
        children: &BTreeMap<Vec<u8>, Node>,
        mut previous: usize,
        parent: usize,
    ) -> Result<()> {
        let own = previous;
        for entry in std::iter::once(None).chain(children.iter().map(Some)) {
            let header = match entry {
                None => self.add_hard_link(b"..", parent),
                Some((name, node)) => self.add_node(name, node, own)?,
            };
            self.set(previous, 0, header as u32);
            previous = header;
        }
        Ok(())
    }

    fn add_node(&mut self, name: &[u8], node: &Node, parent: usize) -> Result<usize> {
        ensure!(name.len() <= LONGEST_NAME, "{}: the name is too long for romfs", name.escape_ascii());
        if let Some(first) = node.identity().and_then(|identity| self.files.get(&identity)) {
            return Ok(self.add_hard_link(name, *first));
        }
        let header =
            self.add_header(name, kind_of(node)?, matches!(node.content, Content::File(_, Storage::InPlace)));
        self.files.extend(node.identity().map(|identity| (identity, header)));
        let (detail, data): (u32, &[u8]) = match &node.content {
            Content::Folder(children) => {
                let first = self.add_hard_link(b".", header);
                self.add_entries(children, first, parent)?;
                (first as u32, &[])
            }
            Content::File(bytes, _) => (0, bytes),
            Content::Link(target) => (0, target),
            Content::Special(device) => (*device, &[]),
        };
        self.image.extend(data);
        self.set(header, 1, detail);
        self.set(header, 2, data.len() as u32);
        Ok(header)
    }
}
