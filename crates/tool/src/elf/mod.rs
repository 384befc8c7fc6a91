//! The tool's views of ELF files, all through the crate `object`. Whether a file can be loaded is the core's to say.

mod dynamic;
mod headers;
mod kind;

pub use self::dynamic::{DT_PRUNED_HASH, Dynamic, set_tags};
pub use self::headers::*;
pub use self::kind::{Kind, OSABI_XTENSA_FDPIC, has_loader_name};
