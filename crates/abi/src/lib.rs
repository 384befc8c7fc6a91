//! Facts about Xtensa FDPIC Linux that the loader, the debug server and the crash library share.
//!
//! Nothing here touches memory or calls the kernel: a reader brings its own [`structure::Words`].
#![no_std]
#![forbid(unsafe_code)]

pub mod addr;
pub mod buses;
pub mod effect;
pub mod elf;
pub mod errno;
pub mod fdpic;
pub mod instruction;
pub mod numbers;
pub mod stack;
pub mod structure;
