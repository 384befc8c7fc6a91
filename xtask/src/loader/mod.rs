//! Builds the loader.

use std::path::PathBuf;

use anyhow::{Result, bail};

/// Builds `target/ld-xtensa-fdpic.so` and returns its path.
pub fn build() -> Result<PathBuf> {
    bail!("the loader's build is not written yet")
}
