//! The Xtensa FDPIC dynamic linker, free of any operating system.
//!
//! Everything outside is reached through [`Platform`], memory included, so the same code runs as the loader
//! on a board and in a simulated process on a host. [`start`] links a program; the methods of [`Linker`] are
//! what the program calls afterwards. docs/maintainers/design.md is the map.
//!
//! The keyword `unsafe` is absent, but that proves little of code whose job is to write to addresses. What keeps it
//! from a stray write is the contract in `memory.rs`.
#![no_std]
#![forbid(unsafe_code)]

// From the lowest layer to the highest. A module imports only from those before it.
use xtensa_fdpic_abi::addr;
mod handles;
mod layout;
pub mod limits;
mod texts;

pub mod platform;

mod memory;

mod support;

mod diagnostics;

pub mod elf;

mod arch;

mod process;

pub mod plan;

mod libc;

mod load;

mod tls;

pub mod link;

pub mod dl;

mod reload;

mod start;

mod api;

pub use api::{State, abi, relocate_self};
pub use diagnostics::{Failed, Result};
pub use elf::segment::Segment;
pub use handles::{Linker, Object, Str};
pub use platform::Platform;
pub use start::{Boot, FAILURE_STATUS, Outcome, start};
pub use texts::{TEXTS, Text};
