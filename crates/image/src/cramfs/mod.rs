//! cramfs, with the uncompressed blocks that let text run in place. Debian's tools cannot read or write those.

pub(crate) mod layout;
mod read;
mod write;

pub use read::read;
pub use write::write;
pub(crate) use write::{cost, write_labelled};
