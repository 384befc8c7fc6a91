//! Runs the loader on input that may be anything. The fuzz targets are these functions.
//!
//! Beside the sim's checks on every access, each asserts that work is bounded, that only code is called, that a
//! refusal is explained in plain text, and that nothing is left behind.

mod common;
mod files;
mod plans;
mod texts;

pub use files::{load, tables};
pub use plans::plans;
pub use texts::{cache, text};

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Inputs that work, from which to make others.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 5] = [
    Target { name: "tables", run: tables, seeds: files::tables_seeds },
    Target { name: "load", run: load, seeds: files::load_seeds },
    Target { name: "cache", run: cache, seeds: texts::cache_seeds },
    Target { name: "text", run: text, seeds: texts::text_seeds },
    Target { name: "plans", run: plans, seeds: plans::seeds },
];
