//! Reading ELF tables. Nothing in a file is believed until it has been checked against the file's segments.

pub mod constants;
mod dynamic;
mod hash;
mod header;
pub mod rodata;
mod symbol;
mod version;

pub use hash::Query;
pub(crate) use hash::gnu_hash;
pub(crate) use header::{HEADER_SIZE, Header, PROGRAM_HEADER_SIZE, Places, SECTION_HEADER_SIZE};
pub use symbol::Symbol;
pub use version::Wanted;
