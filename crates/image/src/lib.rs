//! What users flash: root file systems, and the ESP32's partitions around them.
//!
//! A file system is read into a [`Volume`], a tree of [`Node`]s. [`folder`] takes a tree to the host's disk and back.
//! The errors of every reader complete "the file ...".

pub mod board_path;
pub mod cramfs;
pub mod flash;
pub mod folder;
mod format;
pub mod host;
pub mod jffs2;
pub mod parts;
pub mod romfs;
mod root_image;
mod tree;
mod volume;

pub use format::Format;
pub use root_image::{RootImage, read_file};
pub use tree::{Content, Node, Storage};
pub use volume::Volume;

/// The little-endian word at an offset, if the bytes reach that far.
fn word_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}
