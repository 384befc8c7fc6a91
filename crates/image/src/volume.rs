//! A file system that has been read, whatever its format.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};

use crate::{Content, Format, Node, Storage, board_path, cramfs, romfs};

#[derive(Clone, Debug)]
pub struct Volume {
    pub format: Format,
    pub root: Node,
    /// The bytes that it took, without any padding after them.
    pub size: usize,
    /// What was passed over, as Linux would. Each completes "the file ...".
    pub warnings: Vec<String>,
    pub(crate) label: Vec<u8>,
    /// The bytes that each file took, by the address of its contents, where that is not simply its size.
    pub(crate) costs: HashMap<usize, usize>,
}

impl Volume {
    pub(crate) fn new(format: Format, root: Node, size: usize) -> Self {
        Self { format, root, size, warnings: Vec::new(), label: Vec::new(), costs: HashMap::new() }
    }

    /// For a tree that came from no image.
    pub fn of_tree(root: Node) -> Self {
        Self::new(Format::Cramfs, root, 0)
    }

    /// Reads a format that programs can run from.
    pub fn read_root(bytes: &[u8]) -> Result<Self> {
        match Format::of(bytes) {
            Format::Cramfs => cramfs::read(bytes),
            Format::Romfs => romfs::read(bytes),
            _ if bytes.is_empty() => bail!("is empty"),
            other => bail!("{}", other.refusal("a cramfs image, a romfs image or a flash dump")),
        }
    }

    /// The flash that a file took when it was read.
    pub fn cost(&self, contents: &[u8]) -> usize {
        self.costs.get(&contents.as_ptr().addr()).copied().unwrap_or(contents.len())
    }

    /// The flash that a file would take if it were written.
    pub fn cost_if_written(&self, contents: &[u8], storage: Storage) -> Result<usize> {
        if self.format == Format::Cramfs { cramfs::cost(contents, storage) } else { Ok(contents.len()) }
    }

    /// Writes it in its own format, and proves the result by reading it back. The same tree gives the same bytes.
    pub fn write(&self) -> Result<Vec<u8>> {
        let image = match self.format {
            Format::Cramfs => cramfs::write_labelled(&self.root, &self.label)?,
            Format::Romfs => romfs::write(&self.root, &self.label)?,
            other => bail!("{other} cannot be written"),
        };
        let again = Self::read_root(&image).map_err(|error| anyhow!("the new image {error}"))?;
        compare(&self.root, &again.root, Path::new("/"), &mut HashSet::new())?;
        Ok(image)
    }
}

/// `compared` spares a file with hundreds of names as many comparisons.
fn compare(meant: &Node, found: &Node, path: &Path, compared: &mut HashSet<[usize; 2]>) -> Result<()> {
    let is_same = match (&meant.content, &found.content) {
        (Content::Folder(meant), Content::Folder(found)) => {
            for ((name, meant), found) in meant.iter().zip(found.values()) {
                compare(meant, found, &board_path::join(path, board_path::from_bytes(name)), compared)?;
            }
            meant.keys().eq(found.keys())
        }
        (Content::File(meant, old), Content::File(found, new)) => {
            let is_no_worse = old == new || *old == Storage::Compressed || *new == Storage::InPlace;
            let has_text = meant.starts_with(&object::elf::ELFMAG);
            ensure!(is_no_worse || !has_text, "{} would no longer run in place", path.display());
            !compared.insert([meant, found].map(|bytes| bytes.as_ptr().addr())) || meant == found
        }
        (meant, found) => meant == found,
    };
    let status = |node: &Node| (node.mode, node.user, node.group);
    ensure!(is_same && status(meant) == status(found), "{} would not be read back as it is", path.display());
    Ok(())
}
