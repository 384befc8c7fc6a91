//! Tells what a file holds from its content.

use std::fmt;

use crate::{cramfs, flash, word_at};

const EROFS_MAGIC: (usize, u32) = (1024, 0xe0f5_e1e2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Cramfs,
    Romfs,
    Jffs2,
    Erofs,
    Squashfs,
    Gzip,
    PartitionTable,
    FlashDump,
    Unknown,
}

impl Format {
    pub fn of(bytes: &[u8]) -> Self {
        match bytes {
            _ if cramfs::superblock_offset(bytes).is_some() => Self::Cramfs,
            [b'-', b'r', b'o', b'm', b'1', b'f', b's', b'-', ..] => Self::Romfs,
            [0x85, 0x19, ..] => Self::Jffs2,
            [b'h', b's', b'q', b's', ..] => Self::Squashfs,
            [0x1f, 0x8b, ..] => Self::Gzip,
            _ if word_at(bytes, EROFS_MAGIC.0) == Some(EROFS_MAGIC.1) => Self::Erofs,
            _ if bytes.starts_with(&flash::ENTRY_MAGIC) => Self::PartitionTable,
            _ if bytes
                .get(flash::TABLE_OFFSET..)
                .is_some_and(|rest| rest.starts_with(&flash::ENTRY_MAGIC)) =>
            {
                Self::FlashDump
            }
            _ => Self::Unknown,
        }
    }

    /// Whether a board could have its root in this.
    pub fn can_be_root(self) -> bool {
        matches!(self, Self::Cramfs | Self::Romfs | Self::Erofs | Self::Squashfs)
    }
}

/// Completes "the file is ...".
impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Cramfs => "a cramfs image",
            Self::Romfs => "a romfs image",
            Self::Jffs2 => "a jffs2 image",
            Self::Erofs => "an EROFS image",
            Self::Squashfs => "a squashfs image",
            Self::Gzip => "compressed with gzip",
            Self::PartitionTable => "a partition table",
            Self::FlashDump => "a flash dump",
            Self::Unknown => "of no known format",
        })
    }
}
