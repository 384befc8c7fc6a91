//! What a running program calls: the dl functions and hot reload. docs/api.md is the reference.
//!
//! Arguments are as C passes them. `caller` is the return address, which tells whose scope and search paths
//! count.

mod close;
mod error;
mod gate;
mod handlers;
mod inspect;
mod open;
mod reload;
mod symbol;

pub(crate) use handlers::Handler;
pub use inspect::PHDR_INFO_SIZE;
pub use open::OpenFlags;
pub use reload::{Module, Source};
pub use symbol::{RTLD_DEFAULT, RTLD_NEXT};

/// What the functions that return an `int` return on failure.
pub const FAILURE: u32 = u32::MAX;
