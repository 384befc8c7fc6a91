//! jffs2, where boards keep `/etc` and `/home`. It is a log, in which the newest node about a name or a range counts.
//!
//! The crate `jffs2` would read it, but only to the disk, and it compiles in C code that is under the GPL.

pub(crate) mod node;
mod read;
mod write;

pub use read::read;
pub(crate) use write::{cost, write};
