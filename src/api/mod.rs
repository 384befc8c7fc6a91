//! The crate's public face, in plain words: what C passes to the loader, and what a host tool may ask of a process.
//!
//! Each function here only gives its numbers their types, and calls the module that owns the matter.

pub mod abi;
mod entries;
mod inspect;

pub use entries::relocate_self;
pub use inspect::State;
