//! An ESP32's flash: its partitions, what they hold, and which of them is the root.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::bytes::ERASED;
use crate::format::Format;
use crate::hex;
use crate::table::partition::{DATA_TYPE, LINUX_TYPE, MAPPED_PAGE};
pub use crate::table::partition::{Partition, TABLE_OFFSET};
use crate::table::{binary, text};
use crate::volume::Volume;

/// What the kernels mount as `/`.
const USUAL_ROOT: &str = "rootfs";
/// What partitions are called that are no root.
const OTHER_NAMES: [&str; 8] = ["linux", "kernel", "xipimage", "dtb", "etc", "home", "opt", "var"];
/// The subtypes of data from here on are for file systems, and those below are the firmware's own.
const FIRST_FREE_DATA_SUBTYPE: u8 = 6;

/// Reads a table by itself: the binary one, or ESP-IDF's CSV.
pub fn read_table(table: &[u8]) -> Result<Vec<Partition>> {
    if table.starts_with(&binary::ENTRY_MAGIC) { binary::read(table, 0) } else { text::read(table) }
}

/// The contents of a flash chip, up to the last byte that is in use.
#[derive(Clone)]
pub struct Flash {
    bytes: Vec<u8>,
    partitions: Vec<Partition>,
    table_offset: usize,
    /// The bytes that are known, if there are gaps between them.
    known: Option<Vec<Range<usize>>>,
    /// The root's index, once it has been chosen.
    root: Option<usize>,
}

impl Flash {
    pub fn erased(partitions: Vec<Partition>) -> Self {
        let known = Some(Vec::new());
        let mut flash = Self { bytes: Vec::new(), partitions, table_offset: TABLE_OFFSET, known, root: None };
        flash.write_table();
        flash
    }

    /// The dump may end early or run on, and may be in Intel HEX.
    pub fn from_dump(file: Vec<u8>) -> Result<Self> {
        let (bytes, known) = if hex::is_hex(&file) {
            hex::read(&file).map(|(bytes, known)| (bytes, Some(known)))?
        } else {
            (file, None)
        };
        let table_offset = binary::find(&bytes).context("has no partition table")?;
        Ok(Self { partitions: binary::read(&bytes, table_offset)?, bytes, table_offset, known, root: None })
    }

    /// From a table in either form, or from a dump that has one.
    pub fn from_table_or_dump(file: &[u8]) -> Result<Self> {
        match Format::of(file) {
            Format::FlashDump => Self::from_dump(file.into()),
            Format::PartitionTable | Format::Unknown => read_table(file).map(Self::erased),
            other => bail!("is {other}, and not a partition table"),
        }
    }

    /// With whatever follows the last partition.
    pub fn into_dump(self) -> Vec<u8> {
        self.bytes
    }

    /// In Intel HEX. What it was read without is left out again, so that flashing it does not erase that.
    pub fn to_hex(&self) -> Result<Vec<u8>> {
        hex::write(
            &self.bytes,
            self.known.clone().unwrap_or_else(|| std::iter::once(0..self.bytes.len()).collect()),
        )
    }

    /// Whether it came from something else than a plain dump.
    pub fn has_gaps(&self) -> bool {
        self.known.is_some()
    }

    pub fn bytes(&self) -> &[u8] {
        let end = self.partitions.iter().map(Partition::end).max();
        &self.bytes[..end.unwrap_or_default().min(self.bytes.len())]
    }

    pub fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    pub fn find(&self, name: &str) -> Option<&Partition> {
        let exact = self.partitions.iter().find(|partition| partition.name == name);
        exact.or_else(|| self.partitions.iter().find(|partition| partition.name.eq_ignore_ascii_case(name)))
    }

    /// The partition that a file system's file is called after. A root named after its system is not for the kernel's.
    pub fn named_like(&self, file: &Path) -> Option<&Partition> {
        self.find(file.file_stem()?.to_str()?).filter(|found| !found.name.eq_ignore_ascii_case("linux"))
    }

    /// Settles which partition is the root: the one that is named, or else the one that [`Flash::root`] finds.
    pub fn choose_root(&mut self, name: Option<&str>) -> Result<()> {
        let root = match name {
            Some(name) => self.find(name).with_context(|| {
                format!(
                    "has no partition called {name}, but only {}",
                    names_of(&Vec::from_iter(&self.partitions))
                )
            })?,
            None => self.root()?,
        };
        self.root = self.partitions.iter().position(|each| each == root);
        Ok(())
    }

    /// The partition `rootfs`, or else the only one that holds a root, or else the only one that is meant for one.
    pub fn root(&self) -> Result<&Partition> {
        if let Some(root) = self.root.map(|index| &self.partitions[index]).or_else(|| self.find(USUAL_ROOT)) {
            return Ok(root);
        }
        let lower = |each: &Partition| each.name.to_ascii_lowercase();
        let is_free = |each: &Partition| !OTHER_NAMES.contains(&&*lower(each));
        let signs: [&dyn Fn(&Partition) -> bool; 5] = [
            &|each| Volume::may_be_a_root(self.contents(each)),
            &|each| Format::of(self.contents(each)).can_be_root(),
            &|each| lower(each).contains("root"),
            &|each| is_free(each) && each.kind >= LINUX_TYPE,
            &|each| is_free(each) && each.kind == DATA_TYPE && each.subtype >= FIRST_FREE_DATA_SUBTYPE,
        ];
        for has_sign in signs {
            match Vec::from_iter(self.partitions.iter().filter(|each| has_sign(each)))[..] {
                [] => {}
                [only] => return Ok(only),
                ref several => bail!(
                    "has the partitions {}, and each could be the root: choose one with --partition",
                    names_of(several)
                ),
            }
        }
        bail!("has no partition called {USUAL_ROOT}: name the root's with --partition")
    }

    /// As far as the dump reaches.
    pub fn contents(&self, partition: &Partition) -> &[u8] {
        let rest = self.bytes.get(partition.offset..).unwrap_or_default();
        &rest[..rest.len().min(partition.size)]
    }

    /// Whether anything is known of what a partition holds, if only that it is erased.
    pub fn includes(&self, partition: &Partition) -> bool {
        let touches = |range: &Range<usize>| range.start < partition.end() && partition.offset < range.end;
        self.known.as_ref().map_or(partition.offset < self.bytes.len(), |known| known.iter().any(touches))
    }

    /// Up to its last byte that is not erased.
    pub fn written_size(&self, partition: &Partition) -> usize {
        self.contents(partition).iter().rposition(|byte| *byte != ERASED).map_or(0, |last| last + 1)
    }

    pub fn is_erased(&self, partition: &Partition) -> bool {
        self.written_size(partition) == 0
    }

    /// The root that its partition holds.
    pub fn root_volume(&self) -> Result<Volume> {
        let partition @ Partition { name, offset, .. } = self.root()?;
        let end = self.bytes.len();
        ensure!(
            end > *offset,
            "is cut short: it ends at {end:#x}, and its partition {name} is at {offset:#x}"
        );
        ensure!(!self.is_erased(partition), "has nothing in its partition {name}");
        Volume::read_partition(self.contents(partition))
            .map_err(|error| anyhow!("has a partition {name} that {error}"))
    }

    /// Replaces all that a partition holds.
    pub fn write(&mut self, name: &str, contents: &[u8]) -> Result<()> {
        let Partition { offset, size, .. } =
            *self.find(name).with_context(|| format!("no partition is called {name}"))?;
        ensure!(
            contents.len() <= size,
            "{} bytes do not fit in the {size} of the partition {name}",
            contents.len()
        );
        self.bytes.iter_mut().skip(offset).take(size).for_each(|byte| *byte = ERASED);
        self.put(offset, contents);
        Ok(())
    }

    /// Gives a partition at least `size` bytes, after all the others if need be. Its contents do not move with it.
    pub fn make_room(&mut self, name: &str, size: usize) {
        let others = self.partitions.iter().filter(|other| other.name != name);
        let free = others.map(Partition::end).max().unwrap_or_default();
        for partition in self.partitions.iter_mut().filter(|each| each.name == name && each.size < size) {
            partition.offset = partition.offset.max(free).next_multiple_of(MAPPED_PAGE);
            partition.size = size.next_multiple_of(MAPPED_PAGE);
        }
        self.write_table();
    }

    fn write_table(&mut self) {
        self.put(self.table_offset, &binary::write(&self.partitions));
    }

    fn put(&mut self, offset: usize, contents: &[u8]) {
        let end = offset + contents.len();
        self.bytes.resize(end.max(self.bytes.len()), ERASED);
        self.bytes[offset..end].copy_from_slice(contents);
        self.known.iter_mut().for_each(|known| known.push(offset..end));
    }
}

/// "a, b and c".
fn names_of(partitions: &[&Partition]) -> String {
    match &Vec::from_iter(partitions.iter().map(|each| each.name.as_str()))[..] {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        names => names.concat(),
    }
}
