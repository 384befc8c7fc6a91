//! The host tool `xtensa-fdpic`. Each command is a module with `Options` and `run`.

pub mod atomic;
mod board;
pub mod check;
mod constants;
pub mod install;
pub mod list;
mod loader;
pub mod output;
pub mod pack;
pub mod relocate;
pub mod root;
mod survey;
pub mod why;
