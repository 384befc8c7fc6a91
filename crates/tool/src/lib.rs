//! The library behind the host tool `xtensa-fdpic`. Each command is a module with `Options` and `run`.

pub mod add;
pub mod atomic;
mod board;
pub mod carried;
pub mod check;
pub mod constants;
mod elf;
pub mod extract;
pub mod files;
pub mod install;
pub mod link;
mod links;
pub mod list;
pub mod loader;
mod memo;
pub mod monitor;
pub mod output;
pub mod pack;
pub mod plan;
pub mod push;
mod ram;
pub mod relocate;
pub mod remove;
pub mod root;
pub mod rootfs;
pub mod self_test;
pub mod size;
pub mod stack;
mod stack_size;
mod survey;
pub mod symbolize;
mod usage;
pub mod why;

// The emulator needs Unix.
#[cfg(unix)]
pub mod bench;
#[cfg(unix)]
pub mod debug;
#[cfg(unix)]
pub mod emulator;
#[cfg(unix)]
pub mod path;
#[cfg(unix)]
pub mod process;
#[cfg(unix)]
pub mod provision;
#[cfg(unix)]
pub mod run;
