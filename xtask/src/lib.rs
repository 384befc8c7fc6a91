//! Builds the loader and the test system, and boots them. `cargo xtask` and `tests/suites` both use it.
//!
//! Imports point one way: `process` and `board`; `apt` and `cache`; `system`; `loader`; `root`; `qemu`; the
//! commands.

pub mod apt;
pub mod bench;
pub mod board;
pub mod checkout;
pub mod debug;
pub mod dist;
pub mod example;
pub mod loader;
pub mod piece;
pub mod qemu;
pub mod root;
pub mod run;
pub mod system;
