//! All that is assumed about uClibc-ng. docs/maintainers/abi.md has the same as a table, and asm/ exports the names that it imports.

pub mod cache;
pub mod crt1;
pub mod names;
mod threads;
mod variables;

pub use variables::Libc;
