//! The script that starts the debug server in a guest, and what any link to that guest offers.

use std::fmt;
use std::time::Duration;

use anyhow::Result;

use crate::carried;
use crate::install::Installer;
use crate::rootfs::Rootfs;

pub const SERVER: &str = "/usr/bin/xtensa-fdpic-server";
/// It starts the server on `$LINK`.
pub const SCRIPT: &str = "/xtensa-fdpic-debug";
/// The server then says this.
pub const READY: &str = "waits for gdb on";
pub const START_TIME: Duration = Duration::from_secs(180);

/// A guest in which the server waits for gdb. It is stopped when this is dropped.
pub trait Guest {
    /// What to give to `target remote`.
    fn address(&self) -> String;

    /// Waits for the script to end, so that its last output is not lost. The error may be [`StillRunning`].
    fn finish(self: Box<Self>, patience: Duration) -> Result<()>;
}

#[derive(Debug)]
pub struct StillRunning;

impl fmt::Display for StillRunning {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("the server or its program did not end in time")
    }
}

impl std::error::Error for StillRunning {}

/// With the server that goes with the installed loader, or else with ours.
pub fn add(root: &Rootfs, installer: Option<&Installer>, script: &[u8]) -> Result<()> {
    let own = installer.map(|installer| installer.loader.file_of_its_build(&carried::SERVER)).transpose()?;
    root.write(SERVER, own.as_deref().unwrap_or(carried::SERVER.bytes))?;
    root.write(SCRIPT, script)
}
