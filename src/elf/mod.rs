//! Views of a file's tables. Nothing in a file is believed until it has been checked against the file's segments.
//!
//! This layer knows of no linker, heap or other object. It only ever reads the file's bytes, and notes what it has
//! checked in its own record, `Elf`. Its caller supplies any memory, and says where the segments were put.

pub(crate) mod dynamic;
mod file;
mod hash;
pub(crate) mod header;
pub(crate) mod relocation;
pub mod rodata;
pub(crate) mod section;
pub mod sectionless;
pub(crate) mod segment;
mod symbol;
pub(crate) mod tags;
mod version;

pub(crate) use file::{Elf, Flags};
pub use hash::Query;
pub(crate) use hash::gnu_hash;
pub use symbol::Symbol;
pub use version::Wanted;
pub use xtensa_fdpic_abi::elf::constants;
