//! What maintainers do: build the loader, the test system and the release. `cargo xtask` and `tests/suites` both use
//! it. Roots, installing and the emulator are in the tool's library.
//!
//! Imports point one way: `checkout`, `board` and `apt`; `system`; `loader` and `guest_programs`; `image`; `root`; the
//! commands.

pub mod apt;
pub mod bench;
pub mod board;
pub mod checkout;
pub mod debug;
pub mod dist;
pub mod example;
pub mod guest_programs;
pub mod image;
pub mod loader;
pub mod piece;
pub mod resources;
pub mod root;
pub mod run;
pub mod system;
pub mod tool;
pub mod variant;
