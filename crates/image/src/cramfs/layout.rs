//! Where things are in an image.

use std::ops::Range;

use object::LittleEndian;
use object::elf::{FileHeader32, PF_W, PT_LOAD, ProgramHeader32};
use object::read::elf::{FileHeader, ProgramHeader};

use crate::bytes::word_at;

pub(super) const MAGIC: u32 = 0x28cd_3d45;
pub(super) const PAGE: usize = 4096;
/// An image may leave this much room for a boot sector.
pub(super) const PADDING: usize = 512;
pub(super) const CHECKSUM: usize = 32;
pub(super) const LABEL: Range<usize> = 48..64;
pub(super) const ROOT_INODE: usize = 64;
pub(super) const INODE_SIZE: usize = 12;
/// More than the loader takes.
pub(super) const MOST_SEGMENTS: usize = 256;

pub(super) const HAS_SIZE_AND_CHECKSUM: u32 = 0x1;
pub(super) const SORTED_FOLDERS: u32 = 0x2;
pub(super) const EXTENDED_BLOCK_POINTERS: u32 = 0x800;
pub(super) const KNOWN_FLAGS: u32 = 0xfff;

pub(super) const BLOCK_UNCOMPRESSED: u32 = 1 << 31;
/// The pointer is to the block's start, in words, rather than to its end.
pub(super) const BLOCK_DIRECT: u32 = 1 << 30;

pub(crate) fn superblock_offset(image: &[u8]) -> Option<usize> {
    [0, PADDING].into_iter().find(|offset| word_at(image, *offset) == Some(MAGIC))
}

/// Of an image from its superblock on, with the checksum's own place counted as zero.
pub(super) fn checksum(image: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    [&image[..CHECKSUM], &[0; 4], &image[CHECKSUM + 4..]].into_iter().for_each(|part| crc.update(part));
    crc.sum()
}

/// The pages of each read-only segment; none unless the file is ELF.
pub(super) fn read_only_pages(file: &[u8]) -> Vec<Range<usize>> {
    let headers =
        FileHeader32::<LittleEndian>::parse(file).and_then(|elf| elf.program_headers(LittleEndian, file));
    let is_read_only = |header: &&ProgramHeader32<_>| {
        header.p_type(LittleEndian) == PT_LOAD && header.p_flags(LittleEndian) & PF_W == 0
    };
    let ranges =
        headers.unwrap_or_default().iter().filter(is_read_only).map(|header| header.file_range(LittleEndian));
    let pages = ranges.map(|(start, size)| start as usize / PAGE..((start + size) as usize).div_ceil(PAGE));
    pages.take(MOST_SEGMENTS).collect()
}
