//! The host's gdb and the guest's gdbserver.

use super::recipe::Recipe;
use super::{cxx_toolchain, source};
use crate::apt;
use anyhow::Result;
use std::path::PathBuf;

/// Names a gdb to use in place of the one that we build.
const GDB_VARIABLE: &str = "XTENSA_FDPIC_GDB";

/// gdb for any call0 core, which knows FDPIC and has Python.
pub fn gdb() -> Result<PathBuf> {
    if let Some(own) = std::env::var_os(GDB_VARIABLE).filter(|path| !path.is_empty()) {
        return Ok(own.into());
    }
    // gdb's own libraries, which a cache restored on a new machine lacks.
    apt::ensure(&["libpython3.11", "libexpat1", "libgmp10"])?;
    let folder = Recipe::new("gdb", "toolchain/build-gdb")?
        .needs(&["gdb-source", "libgmp-dev", "libexpat1-dev", "python3-dev", "zlib1g-dev", "flex", "bison"])
        .reads(&["toolchain/select-dc233c"])?
        .step(&source("core")?)
        .file("toolchain/gdb-13-fdpic.patch")?
        .build()?;
    Ok(folder.join("bin/xtensa-dc233c-linux-gdb"))
}

/// gdb's own server, for the dc233c. No test needs it.
pub fn gdbserver() -> Result<PathBuf> {
    let sysroot = cxx_toolchain()?.sysroot;
    let folder = Recipe::new("gdbserver", "toolchain/build-gdbserver")?
        .needs(&["gdb-source"])
        .reads(&["toolchain/select-dc233c"])?
        .step(sysroot.parent().unwrap_or(&sysroot))
        .step(&source("core")?)
        .file("toolchain/gdbserver-13-nommu.patch")?
        .build()?;
    Ok(folder.join("gdbserver"))
}
