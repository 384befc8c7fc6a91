//! What users flash: root file systems, and the ESP32's partitions around them.
//!
//! A file system is read into a tree of [`Node`]s, and [`folder`] takes that to the host's disk and back.

pub mod cramfs;
pub mod flash;
pub mod folder;
mod format;
pub mod parts;
mod tree;

pub use format::Format;
pub use tree::{Content, Node, Storage};

/// The little-endian word at an offset, if the bytes reach that far.
fn word_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}
