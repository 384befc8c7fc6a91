//! The tool on hosts that we cannot run.

use anyhow::Result;
use xtask::checkout::cargo;
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache;

pub const OTHERS: [&str; 2] = ["x86_64-pc-windows-msvc", "aarch64-apple-darwin"];

/// The loader's compiler has the source of `std`, so no target need be installed.
pub fn compiles_for(target: &str) -> Result<()> {
    let mut cargo = cargo();
    xtask::loader::use_compiler_with_sources(&mut cargo)?;
    cargo
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_ENCODED_RUSTFLAGS", "-Dwarnings")
        .env_remove("RUSTC_WORKSPACE_WRAPPER");
    cargo.args(["check", "--quiet", "--locked", "--package=xtensa-fdpic", "-Zbuild-std", "--target", target]);
    process::output(cargo.arg("--target-dir").arg(cache::root()?.join("other-hosts"))).map(drop)
}
