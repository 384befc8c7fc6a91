//! The library behind `LD_DEBUG=crash`: a fatal signal prints what happened, and then takes its course.
//!
//! It needs no libc and has no relocations, and is built as the loader is (docs/maintainers/building.md). The report's format is
//! in docs/debugging.md.
#![no_std]

mod callers;
mod entry;
mod memory;
mod modules;
mod path;
mod report;
mod stack;
mod state;
