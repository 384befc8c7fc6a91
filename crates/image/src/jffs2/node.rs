//! The nodes of the log.

use std::collections::HashMap;
use std::path::PathBuf;

use crate::bytes::{ERASED, word_at};

pub(crate) const MAGIC: [u8; 2] = [0x85, 0x19];
pub(super) const HEADER_SIZE: usize = 12;
/// The bit of a node's type that is cleared in flash when the node is out of date.
const CURRENT: u32 = 0x2000;
pub(super) const ENTRY: u32 = 0xe001;
pub(super) const ENTRY_SIZE: usize = 40;
pub(super) const PIECE: u32 = 0xe002;
pub(super) const PIECE_SIZE: usize = 68;
pub(super) const PADDING: u32 = 0x2004;
pub(super) const ATTRIBUTE: u32 = 0xe008;
pub(super) const ROOT: u32 = 1;
pub(super) const ZLIB: u8 = 6;
/// No flash has smaller erase blocks, and no node may lie in two.
pub(super) const SMALLEST_BLOCK: usize = 4096;

/// What a log has that a tree has not.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extras {
    /// Of access, modification and change.
    pub times: HashMap<PathBuf, [u32; 3]>,
    /// Only then is the kernel known to read it.
    pub uses_zlib: bool,
    pub has_attributes: bool,
}

pub(super) fn word(bytes: &[u8], offset: usize) -> u32 {
    word_at(bytes, offset).unwrap_or_default()
}

/// CRC-32 without its two inversions.
pub(super) fn crc(bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0);
    hasher.update(bytes);
    !hasher.finalize()
}

/// The type and the size of the node that starts these bytes.
pub(super) fn header(bytes: &[u8]) -> Option<(u32, usize)> {
    let [first, size, checksum] = [0, 4, 8].map(|at| word(bytes, at));
    let as_written = || [first | CURRENT << 16, size].map(u32::to_le_bytes);
    (bytes.len() >= HEADER_SIZE && bytes.starts_with(&MAGIC) && crc(as_written().as_flattened()) == checksum)
        .then_some((first >> 16, (size as usize).max(HEADER_SIZE)))
}

/// Whether a log begins after blocks that are erased, or that hold junk.
pub(crate) fn starts_in_a_later_block(bytes: &[u8]) -> bool {
    bytes.iter().position(|byte| *byte != ERASED).is_some_and(|used| bytes[used..].starts_with(&MAGIC))
        || bytes.chunks(SMALLEST_BLOCK).any(|block| header(block).is_some())
}

pub(crate) fn is_anywhere_in(bytes: &[u8]) -> bool {
    (0..bytes.len()).step_by(4).any(|at| header(&bytes[at..]).is_some())
}
