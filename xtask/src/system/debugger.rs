//! The host's gdb and the guest's gdbserver.

use super::recipe::Recipe;
use super::{cxx_toolchain, source};
use crate::apt;
use anyhow::Result;
use std::path::PathBuf;

/// Side by side, so that no core idles while one of them unpacks or configures.
pub fn build_both() -> Result<()> {
    let (host, guest) = super::side_by_side(gdb, gdbserver);
    host.and(guest).map(drop)
}

/// gdb for the dc233c, with Python.
pub fn gdb() -> Result<PathBuf> {
    // gdb's own libraries, which a cache restored on a new machine lacks.
    apt::ensure(&["libpython3.11", "libexpat1", "libgmp10"])?;
    let folder = Recipe::new("gdb", "toolchain/build-gdb")?
        .needs(&["gdb-source", "libgmp-dev", "libexpat1-dev", "python3-dev", "zlib1g-dev", "flex", "bison"])
        .reads(&["toolchain/select-dc233c"])?
        .step(&source("core")?)
        .build()?;
    Ok(folder.join("bin/xtensa-dc233c-linux-gdb"))
}

/// gdbserver for the guest.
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
