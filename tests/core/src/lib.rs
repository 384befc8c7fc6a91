//! What the core's host tests and its fuzz targets share. A failed check is a panic.

mod board;
pub mod hostile;
pub mod planned;
mod running;
pub mod samples;

pub use board::{Board, LIBC, LOADER, PROGRAM};
pub use running::{Holdings, Running};
pub use xtensa_fdpic_core::dl::{OpenFlags, RTLD_DEFAULT, RTLD_NEXT};
pub use xtensa_fdpic_core::elf::constants::*;
pub use xtensa_fdpic_core::{Outcome, Platform, State};
pub use xtensa_fdpic_sim::image::{Image, Place, Relocation, Symbol, Tls};
pub use xtensa_fdpic_sim::{Call, Config, Counts, Exec, Injection, Loader, Process, TextMapping};

pub const NOW: OpenFlags = OpenFlags::NOW;
pub const LAZY: OpenFlags = OpenFlags::LAZY;
pub const GLOBAL: OpenFlags = OpenFlags::NOW.union(OpenFlags::GLOBAL);
