//! Reads and writes a [`Volume`] in whichever format it has.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};

use crate::format::is_firmware;
use crate::table::partition::TABLE_OFFSET;
use crate::tree::KIND_MASK;
use crate::{Content, Format, Node, Storage, Volume, board_path, cramfs, jffs2, romfs};

/// A root has one of these, and a partition for `/etc`, `/home` or `/opt` has none.
const SIGNS_OF_A_ROOT: [&str; 10] = [
    "init",
    "linuxrc",
    "sbin/init",
    "bin/sh",
    "bin/busybox",
    "etc/inittab",
    "etc/fstab",
    "lib/ld-uClibc.so.0",
    "usr/bin/sh",
    "usr/lib/ld-uClibc.so.0",
];

impl Volume {
    /// Reads a format that programs can run from.
    pub fn read_root(bytes: &[u8]) -> Result<Self> {
        match Format::of(bytes) {
            Format::Cramfs => cramfs::read(bytes),
            Format::Romfs => romfs::read(bytes),
            Format::Jffs2 => jffs2::read(bytes),
            Format::Unknown if is_firmware(bytes) => {
                bail!(
                    "starts as an ESP32's firmware or flash does, but has no partition table at {TABLE_OFFSET:#x}"
                )
            }
            Format::Unknown if jffs2::node::is_anywhere_in(bytes) => jffs2::read(bytes),
            _ if bytes.is_empty() => bail!("is empty"),
            other => bail!("{}", other.refusal("a cramfs, romfs or jffs2 image or a flash dump")),
        }
    }

    /// Reads what a partition holds. There the junk before a jffs2 may look like anything.
    pub fn read_partition(bytes: &[u8]) -> Result<Self> {
        Self::read_root(bytes).or_else(|error| jffs2::read(bytes).map_err(|_| error))
    }

    /// Whether these bytes are a file system that a board could start from, or one too damaged to tell.
    pub fn may_be_a_root(bytes: &[u8]) -> bool {
        let format = Format::of(bytes);
        Self::read_root(bytes)
            .map_or(matches!(format, Format::Cramfs | Format::Romfs), |volume| volume.is_a_root())
    }

    pub fn is_a_root(&self) -> bool {
        SIGNS_OF_A_ROOT.iter().any(|sign| self.root.find(sign.as_ref()).is_some())
    }

    /// The flash that a file would take if it were written.
    pub fn cost_if_written(&self, contents: &[u8], storage: Storage) -> Result<usize> {
        match self.format {
            Format::Cramfs => cramfs::cost(contents, storage),
            Format::Jffs2 => jffs2::cost(contents, &self.extras),
            _ => Ok(contents.len()),
        }
    }

    /// Writes it in its own format, and proves the result by reading it back. The same tree gives the same bytes.
    pub fn write(&self) -> Result<Vec<u8>> {
        let image = match self.format {
            Format::Cramfs => cramfs::write_labelled(&self.root, &self.label)?,
            Format::Romfs => romfs::write(&self.root, &self.label)?,
            Format::Jffs2 => jffs2::write(&self.root, &self.extras)?,
            other => bail!("{other} cannot be written"),
        };
        let again = Self::read_root(&image).map_err(|error| anyhow!("the new image {error}"))?;
        compare(&self.root, &again.root, Path::new("/"), self.format, &mut HashSet::new())?;
        Ok(image)
    }
}

/// `compared` spares a file with hundreds of names as many comparisons.
fn compare(
    meant: &Node,
    found: &Node,
    path: &Path,
    format: Format,
    compared: &mut HashSet<[usize; 2]>,
) -> Result<()> {
    let is_same = match (&meant.content, &found.content) {
        (Content::Folder(meant), Content::Folder(found)) => {
            for ((name, meant), found) in meant.iter().zip(found.values()) {
                compare(
                    meant,
                    found,
                    &board_path::join(path, board_path::from_bytes(name)),
                    format,
                    compared,
                )?;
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
    // Of a mode, romfs keeps only whether anyone may execute.
    let mode = |node: &Node| match node.mode {
        mode if format == Format::Romfs => mode & KIND_MASK | u32::from(mode & 0o111 != 0),
        mode => mode,
    };
    let status = |node: &Node| (mode(node), node.user, node.group);
    ensure!(is_same && status(meant) == status(found), "{} would not be read back as it is", path.display());
    Ok(())
}
