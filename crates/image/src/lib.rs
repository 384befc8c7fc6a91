//! What users flash: root file systems, and the ESP32's partitions around them.
//!
//! A file system is read into a [`Volume`], a tree of [`Node`]s. [`folder`] takes a tree to the host's disk and back.
//! The errors of every reader complete "the file ...".

pub mod board_path;
mod bytes;
mod codec;
pub mod cramfs;
pub mod flash;
pub mod folder;
mod format;
mod hex;
pub mod host;
pub mod jffs2;
pub mod parts;
pub mod romfs;
mod root_image;
mod table;
mod tree;
mod volume;

pub use bytes::{decode_text, lines};
pub use format::Format;
pub use root_image::{RootImage, read_file};
pub use tree::{Content, Node, Storage};
pub use volume::Volume;
