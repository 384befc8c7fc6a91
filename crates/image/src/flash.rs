//! An ESP32's flash, and its partition table.
//!
//! The crate `esp-idf-part` would read the table, but it panics on a subtype or a flag that it does not know.

use std::ops::Range;

use anyhow::{Context, Result, anyhow, ensure};
use md5::{Digest, Md5};

use crate::{Format, Volume, word_at};

/// Where the table is, unless a larger bootloader has moved it on by some sectors.
pub const TABLE_OFFSET: usize = 0x8000;
pub(crate) const LAST_TABLE_OFFSET: usize = 0x2_0000;
const SECTOR: usize = 0x1000;
const TABLE_SIZE: usize = 0xc00;
pub(crate) const ENTRY_MAGIC: [u8; 2] = [0xaa, 0x50];
const CHECKSUM_MAGIC: [u8; 2] = [0xeb, 0xeb];
const ENTRY_SIZE: usize = 32;
const NAME: Range<usize> = 12..28;
pub(crate) const ERASED: u8 = 0xff;
/// The chip maps flash in pages of this size.
const MAPPED_PAGE: usize = 64 << 10;
/// The most that an ESP32-S3 module has.
const LARGEST_FLASH: usize = 32 << 20;
/// The type that Linux's partitions have by custom.
const LINUX_TYPE: u8 = 0x40;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    pub name: String,
    pub offset: usize,
    pub size: usize,
    entry: [u8; ENTRY_SIZE],
}

impl Partition {
    pub fn new(name: &str, offset: usize, size: usize) -> Self {
        let mut entry = [0; ENTRY_SIZE];
        entry[..3].copy_from_slice(&[ENTRY_MAGIC[0], ENTRY_MAGIC[1], LINUX_TYPE]);
        entry[NAME].iter_mut().zip(name.bytes()).for_each(|(to, from)| *to = from);
        Self { name: name.into(), offset, size, entry }
    }
}

pub(crate) fn find_table(dump: &[u8]) -> Option<usize> {
    let has_entry = |at: usize| dump.get(at..).is_some_and(|rest| rest.starts_with(&ENTRY_MAGIC));
    // Away from the usual place, two bytes would be too little to go by.
    let is_table = |at: usize| has_entry(at) && (at == TABLE_OFFSET || read_table(&dump[at..]).is_ok());
    (TABLE_OFFSET..=LAST_TABLE_OFFSET).step_by(SECTOR).find(|at| is_table(*at))
}

pub fn read_table(table: &[u8]) -> Result<Vec<Partition>> {
    let mut partitions = Vec::new();
    for (index, entry) in
        table.as_chunks::<ENTRY_SIZE>().0.iter().enumerate().take(TABLE_SIZE / ENTRY_SIZE - 1)
    {
        if !entry.starts_with(&ENTRY_MAGIC) {
            let is_sound = !entry.starts_with(&CHECKSUM_MAGIC)
                || entry[16..] == Md5::digest(&table[..index * ENTRY_SIZE])[..];
            ensure!(is_sound, "is damaged: its partition table has a bad checksum");
            break;
        }
        let [offset, size] = [4, 8].map(|at| word_at(entry, at).unwrap_or_default() as usize);
        let name = entry[NAME].split(|byte| *byte == 0).next().unwrap_or_default().escape_ascii().to_string();
        let is_inside = offset >= TABLE_OFFSET + TABLE_SIZE && offset.saturating_add(size) <= LARGEST_FLASH;
        ensure!(
            is_inside,
            "is damaged: its partition {name} has {size} bytes at {offset:#x}, which no flash has"
        );
        partitions.push(Partition { name, offset, size, entry: *entry });
    }
    ensure!(!partitions.is_empty(), "has no partition table");
    Ok(partitions)
}

/// The contents of a flash chip, up to the last byte that is in use.
#[derive(Clone)]
pub struct Flash {
    bytes: Vec<u8>,
    partitions: Vec<Partition>,
    table_offset: usize,
}

impl Flash {
    pub fn erased(partitions: Vec<Partition>) -> Self {
        let mut flash = Self { bytes: Vec::new(), partitions, table_offset: TABLE_OFFSET };
        flash.write_table();
        flash
    }

    /// The dump may end early or run on.
    pub fn from_dump(bytes: Vec<u8>) -> Result<Self> {
        let table_offset = find_table(&bytes).context("has no partition table")?;
        Ok(Self { partitions: read_table(&bytes[table_offset..])?, bytes, table_offset })
    }

    /// With whatever follows the last partition.
    pub fn into_dump(self) -> Vec<u8> {
        self.bytes
    }

    pub fn bytes(&self) -> &[u8] {
        let end = self.partitions.iter().map(|partition| partition.offset + partition.size).max();
        &self.bytes[..end.unwrap_or_default().min(self.bytes.len())]
    }

    pub fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    pub fn find(&self, name: &str) -> Option<&Partition> {
        self.partitions.iter().find(|partition| partition.name == name)
    }

    /// The partition that the kernels mount as `/`, or else the first that holds a file system fit for it.
    pub fn root(&self) -> Result<&Partition> {
        let by_content = || self.partitions.iter().find(|each| Format::of(self.contents(each)).can_be_root());
        self.find("rootfs").or_else(by_content).context("has no partition called rootfs")
    }

    /// As far as the dump reaches.
    pub fn contents(&self, partition: &Partition) -> &[u8] {
        let rest = self.bytes.get(partition.offset..).unwrap_or_default();
        &rest[..rest.len().min(partition.size)]
    }

    /// The root that its partition holds.
    pub fn root_volume(&self) -> Result<Volume> {
        let partition @ Partition { name, offset, .. } = self.root()?;
        let (contents, end) = (self.contents(partition), self.bytes.len());
        ensure!(
            end > *offset,
            "is cut short: it ends at {end:#x}, and its partition {name} is at {offset:#x}"
        );
        ensure!(contents.iter().any(|byte| *byte != ERASED), "has nothing in its partition {name}");
        Volume::read_root(contents).map_err(|error| anyhow!("has a partition {name} that {error}"))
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
        let free = others.map(|other| other.offset + other.size).max().unwrap_or_default();
        for partition in self.partitions.iter_mut().filter(|each| each.name == name && each.size < size) {
            partition.offset = partition.offset.max(free).next_multiple_of(MAPPED_PAGE);
            partition.size = size.next_multiple_of(MAPPED_PAGE);
        }
        self.write_table();
    }

    fn write_table(&mut self) {
        let mut table = Vec::new();
        for Partition { offset, size, entry, .. } in &self.partitions {
            let place = [*offset as u32, *size as u32].map(u32::to_le_bytes);
            table.extend([&entry[..4], place.as_flattened(), &entry[12..]].concat());
        }
        let checksum = Md5::digest(&table);
        table.extend(CHECKSUM_MAGIC.into_iter().chain([ERASED; 14]).chain(checksum));
        table.resize(TABLE_SIZE, ERASED);
        self.put(self.table_offset, &table);
    }

    fn put(&mut self, offset: usize, contents: &[u8]) {
        let end = offset + contents.len();
        self.bytes.resize(end.max(self.bytes.len()), ERASED);
        self.bytes[offset..end].copy_from_slice(contents);
    }
}
