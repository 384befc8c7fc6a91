//! The loader: the core, on a real Xtensa process.
//!
//! LLVM has no position-independent Xtensa code, so the build rewrites its assembly (docs/maintainers/building.md). That
//! leaves no room for statics, for constants that hold pointers, or for `dyn` and `core::fmt`.
#![no_std]

mod entry;
mod linux;
mod machine;
