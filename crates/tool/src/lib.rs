//! The host tool `xtensa-fdpic`. Each command is a module with `Options` and `run`.

pub mod atomic;
mod board;
pub mod check;
mod constants;
mod elf;
pub mod install;
mod links;
pub mod list;
mod loader;
pub mod output;
pub mod pack;
#[cfg(unix)]
pub mod process;
#[cfg(unix)]
pub mod provision;
mod ram;
pub mod relocate;
pub mod root;
mod rootfs;
pub mod size;
mod survey;
pub mod symbolize;
pub mod why;
