//! Tells what a file holds from its content.

use std::fmt;

use crate::cramfs::layout as cramfs;
use crate::hex;
use crate::jffs2::node as jffs2;
use crate::romfs::layout as romfs;
use crate::table::{binary, text};

/// Whether these start as a bootloader does, and so a dump. One without a table must not pass for the jffs2 in it.
pub(crate) fn is_firmware(bytes: &[u8]) -> bool {
    // After the mark comes the number of segments, unless nothing more has been flashed.
    matches!(bytes, [0xe9, 0..=16 | 0xff, ..])
}

/// What users may well have, and no reader here takes: the offset of a mark, the mark, and the format.
const FOREIGN: [(usize, &[u8], Format); 11] = [
    (0, b"hsqs", Format::OtherFileSystem("a squashfs image")),
    (0, b"\x28\xcd\x3d\x45", Format::OtherFileSystem("a big-endian cramfs image")),
    (0, b"\x1f\x8b", Format::Compressed("gzip")),
    (0, b"\xfd7zXZ\0", Format::Compressed("xz")),
    (0, b"\x28\xb5\x2f\xfd", Format::Compressed("zstd")),
    (0, b"BZh", Format::Compressed("bzip2")),
    (0, b"PK\x03\x04", Format::Archive("zip")),
    (0, b"07070", Format::Archive("cpio")),
    (257, b"ustar", Format::Archive("tar")),
    (1024, b"\xe2\xe1\xf5\xe0", Format::OtherFileSystem("an EROFS image")),
    (1080, b"\x53\xef", Format::OtherFileSystem("an ext2, ext3 or ext4 image")),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Cramfs,
    Romfs,
    Jffs2,
    /// The binary one, or ESP-IDF's CSV.
    PartitionTable,
    /// Raw, or in Intel HEX.
    FlashDump,
    OtherFileSystem(&'static str),
    /// With this program.
    Compressed(&'static str),
    Archive(&'static str),
    Unknown,
}

impl Format {
    /// So much of a file's start is enough to tell, unless it is a jffs2 that begins with more junk.
    pub const TELLING_SIZE: usize = binary::LAST_TABLE_OFFSET + 0x1000;

    pub fn of(bytes: &[u8]) -> Self {
        let has = |at: usize, mark: &[u8]| bytes.get(at..).is_some_and(|rest| rest.starts_with(mark));
        let foreign = |is_at_start: bool| {
            let mut known = FOREIGN.into_iter().filter(|(at, ..)| (*at == 0) == is_at_start);
            known.find(|(at, mark, _)| has(*at, mark)).map(|(.., format)| format)
        };
        match bytes {
            _ if has(0, b"\x7fELF") => Self::Unknown,
            _ if cramfs::superblock_offset(bytes).is_some() => Self::Cramfs,
            _ if has(0, romfs::MAGIC) => Self::Romfs,
            _ if has(0, &jffs2::MAGIC) => Self::Jffs2,
            _ if has(0, &binary::ENTRY_MAGIC) => Self::PartitionTable,
            _ if hex::is_hex(bytes) => Self::FlashDump,
            // A bootloader may have any bytes where other formats have their marks.
            _ => foreign(true)
                .or_else(|| binary::find(bytes).map(|_| Self::FlashDump))
                .or_else(|| foreign(false))
                .or_else(|| text::is_table(bytes).then_some(Self::PartitionTable))
                .or_else(|| {
                    (!is_firmware(bytes) && jffs2::starts_in_a_later_block(bytes)).then_some(Self::Jffs2)
                })
                .unwrap_or(Self::Unknown),
        }
    }

    /// Whether this is of use only for files that never change, as a root's are.
    pub fn can_be_root(self) -> bool {
        matches!(self, Self::Cramfs | Self::Romfs | Self::OtherFileSystem(_))
    }

    /// Completes "the file ...", for one that is not what was wanted.
    pub(crate) fn refusal(self, wanted: &str) -> String {
        match self {
            Self::Compressed(program) => format!("is {self}: run `{program} -d` on it first"),
            Self::Archive(_) | Self::OtherFileSystem(_) => {
                format!("is {self}, which cannot be read: unpack it, and name the folder")
            }
            _ => format!("is {self}, and not {wanted}"),
        }
    }
}

/// Completes "the file is ...".
impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Cramfs => out.write_str("a cramfs image"),
            Self::Romfs => out.write_str("a romfs image"),
            Self::Jffs2 => out.write_str("a jffs2 image"),
            Self::PartitionTable => out.write_str("a partition table"),
            Self::FlashDump => out.write_str("a flash dump"),
            Self::OtherFileSystem(description) => out.write_str(description),
            Self::Compressed(program) => write!(out, "compressed with {program}"),
            Self::Archive(kind) => write!(out, "a {kind} archive"),
            Self::Unknown => out.write_str("of no known format"),
        }
    }
}
