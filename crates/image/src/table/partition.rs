//! One row of the table.

use anyhow::{Result, ensure};

/// Where the table is, unless a larger bootloader has moved it on by some sectors.
pub const TABLE_OFFSET: usize = 0x8000;
pub(crate) const SECTOR: usize = 0x1000;
/// The chip maps flash in pages of this size.
pub(crate) const MAPPED_PAGE: usize = 64 << 10;
/// The most that an ESP32-S3 module has.
pub(crate) const LARGEST_FLASH: usize = 32 << 20;
pub(crate) const LONGEST_NAME: usize = 16;

pub(crate) const APP_TYPE: u8 = 0;
pub(crate) const DATA_TYPE: u8 = 1;
pub(crate) const BOOTLOADER_TYPE: u8 = 2;
pub(crate) const TABLE_TYPE: u8 = 3;
/// The first type that is left to users, which Linux's partitions have by custom.
pub(crate) const LINUX_TYPE: u8 = 0x40;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    pub name: String,
    pub offset: usize,
    pub size: usize,
    pub(crate) kind: u8,
    pub(crate) subtype: u8,
    pub(crate) label: [u8; LONGEST_NAME],
    pub(crate) flags: u32,
}

impl Partition {
    pub fn new(name: &str, offset: usize, size: usize) -> Self {
        let mut label = [0; LONGEST_NAME];
        label.iter_mut().zip(name.bytes()).for_each(|(to, from)| *to = from);
        Self { name: name.into(), offset, size, kind: LINUX_TYPE, subtype: 0, label, flags: 0 }
    }

    pub(crate) fn end(&self) -> usize {
        self.offset.saturating_add(self.size)
    }

    /// An error completes "the partition NAME ...".
    pub(crate) fn check_among(&self, earlier: &[Self]) -> Result<()> {
        let Self { offset, size, .. } = *self;
        let may_be_first = [BOOTLOADER_TYPE, TABLE_TYPE].contains(&self.kind);
        let is_inside = (may_be_first || offset > TABLE_OFFSET) && self.end() <= LARGEST_FLASH;
        ensure!(is_inside, "has {size} bytes at {offset:#x}, which no flash has");
        for other in earlier {
            let is_apart = self.end() <= other.offset || other.end() <= offset;
            ensure!(
                is_apart,
                "overlaps {}, which lies from {:#x} to {:#x}",
                other.name,
                other.offset,
                other.end()
            );
            ensure!(other.name != self.name || self.name.is_empty(), "is there twice");
        }
        Ok(())
    }
}
