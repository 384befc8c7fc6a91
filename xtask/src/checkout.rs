//! The checkout, and the commands that work in it.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use xshell::Shell;

/// The top of the checkout.
pub fn project_root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask)
}

/// For `xshell::cmd!`, at the top of the checkout.
pub fn shell() -> Result<Shell> {
    let shell = Shell::new()?;
    shell.change_dir(project_root());
    Ok(shell)
}

pub fn cargo_program() -> OsString {
    std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into())
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(cargo_program());
    cargo.current_dir(project_root());
    cargo
}
