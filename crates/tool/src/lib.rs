//! The host tool `xtensa-fdpic`. Each command is a module with `Options` and `run`.

pub mod atomic;
pub mod output;
pub mod pack;
pub mod relocate;
pub mod root;
