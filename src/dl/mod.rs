//! What a running program calls: the dl functions, and the finalisers at exit. docs/api.md is the reference.
//!
//! `caller` is a return address, which tells whose scope and search paths count.

pub(crate) mod collect;
pub(crate) mod error;
pub(crate) mod handlers;
pub(crate) mod inspect;
pub(crate) mod open;
mod release;
pub(crate) mod symbol;
pub(crate) mod thread_exit;
mod uses;

pub use error::FAILURE;
pub use inspect::PHDR_INFO_SIZE;
pub use open::OpenFlags;
pub use symbol::{RTLD_DEFAULT, RTLD_NEXT};
pub(crate) use uses::Uses;

// Released under this path.
pub use crate::reload::{Module, Source};
