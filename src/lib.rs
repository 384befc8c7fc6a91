//! The Xtensa FDPIC dynamic linker, free of any operating system.
//!
//! Everything outside is reached through [`Platform`], memory included, so the same code runs as the loader
//! on a board and in a simulated process on a host. [`start`] links a program; the methods of [`Linker`] are
//! what the program calls afterwards. docs/design.md is the map.
#![no_std]
#![forbid(unsafe_code)]

pub mod abi;
mod debugger;
pub mod dl;
pub mod elf;
pub mod limits;
pub mod link;
mod linker;
mod load;
mod object;
pub mod platform;
mod report;
mod start;
mod support;
mod texts;
mod tls;

pub use linker::Linker;
pub use load::Segment;
pub use object::{Object, State};
pub use platform::Platform;
pub use start::{Boot, FAILURE_STATUS, Outcome, relocate_self, start};
pub use support::Str;
pub use texts::{TEXTS, Text};

/// A failure whose message is already in the linker's error buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failed;

pub type Result<T> = core::result::Result<T, Failed>;
