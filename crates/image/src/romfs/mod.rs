//! romfs. Every file runs in place, root owns all, and of a mode only the execute bit is kept.

pub(crate) mod layout;
mod read;
mod write;

pub use read::read;
pub use write::write;
