//! Where things are in an image.

use crate::tree::{FILE, FOLDER, LINK};

pub(crate) const MAGIC: &[u8] = b"-rom1fs-";
pub(super) const PAGE: usize = 4096;
/// The size of a header without its name, and what everything is aligned to.
pub(super) const UNIT: usize = 16;
/// The image's checksum covers only this much.
pub(super) const CHECKED_SIZE: usize = 512;

pub(super) const HARD_LINK: u32 = 0;
pub(super) const KIND_BITS: u32 = 7;
pub(super) const EXECUTABLE: u32 = 8;
/// The mode that Linux shows for each kind of header.
pub(super) const MODES: [u32; 8] =
    [0, FOLDER | 0o644, FILE | 0o644, LINK | 0o777, 0o60600, 0o20600, 0o140644, 0o10644];

/// 0 for whatever has a right checksum in it.
pub(super) fn sum(bytes: &[u8]) -> u32 {
    bytes.as_chunks().0.iter().fold(0, |sum, word| sum.wrapping_add(u32::from_be_bytes(*word)))
}
