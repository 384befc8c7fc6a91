//! `cargo xtask build`: Rust to assembly, assembly to position-independent assembly, then link and audit.

mod audit;
mod compile;
#[cfg(test)]
mod kernel_numbers;

use crate::cache::Key;
use crate::process::{self, project_root};
use crate::system;
use anyhow::{Context, Result};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use xtensa_fdpic_rewriter as assembly;

/// Assembled in this order, before the compiled Rust.
const ASSEMBLY: [&str; 7] = [
    "asm/macros.S",
    "asm/variables.S",
    "asm/start.S",
    "asm/machine.S",
    "asm/names.S",
    "asm/resolvers.S",
    "asm/functions.S",
];
const LINKER_SCRIPT: &str = "ldscripts/loader.ld";
const TOOLCHAIN_VARIABLE: &str = "XTENSA_FDPIC_TOOLCHAIN";

#[derive(clap::Args)]
pub struct Options {
    /// Use your own Xtensa FDPIC binutils, such as /opt/x-tools/bin/xtensa-esp32s3-linux-uclibcfdpic-
    #[arg(long, value_name = "PREFIX", env = TOOLCHAIN_VARIABLE)]
    toolchain: Option<String>,
}

/// Builds the loader and prints what it is like.
pub fn command(options: &Options) -> Result<()> {
    let loader = build_with(options.toolchain.clone())?;
    eprint!("{}", fs::read_to_string(work_folder().join("summary"))?);
    println!("{}", loader.display());
    Ok(())
}

/// Returns the stripped loader. The same file with its symbols is beside it, with `.debug` added to the name.
pub fn build() -> Result<PathBuf> {
    build_with(std::env::var(TOOLCHAIN_VARIABLE).ok())
}

fn work_folder() -> PathBuf {
    project_root().join("target/ldso")
}

fn build_with(toolchain: Option<String>) -> Result<PathBuf> {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    let (work, loader) = (work_folder(), project_root().join("target/ld-xtensa-fdpic.so"));
    fs::create_dir_all(&work)?;
    let lock = fs::File::create(work.join("lock"))?;
    lock.lock()?;

    let prefix = match toolchain.filter(|prefix| !prefix.is_empty()) {
        Some(prefix) if prefix.ends_with('-') => prefix,
        Some(prefix) => prefix + "-",
        None => system::binutils()?,
    };
    let compiled = compile::to_assembly(&work)?;
    let own_time = std::env::current_exe()?.metadata()?.modified()?;
    let inputs =
        Key::new().text(&prefix).text(format!("{own_time:?}")).files(&ASSEMBLY)?.file(LINKER_SCRIPT)?;
    let inputs = inputs.text(&compiled.loader).text(&compiled.builtins).hex();
    let (stamp, debug) = (work.join("inputs"), loader.with_extension("so.debug"));
    if loader.exists() && debug.exists() && fs::read_to_string(&stamp).is_ok_and(|known| known == inputs) {
        return Ok(loader);
    }

    fs::write(&stamp, "")?;
    let rewritten = assembly::rewrite(&compiled.loader, &compiled.builtins)
        .context("cannot rewrite the loader's assembly")?;
    let linked = link(&prefix, &work, &rewritten.text)?;
    let summary = audit::audit(&prefix, &work.join("loader.o"), &linked, &rewritten.deepest_stack)?;
    let stripped = work.join("stripped.so");
    let mut strip = Command::new(format!("{prefix}strip"));
    process::output(strip.args(["-R", ".xt.*", "-R", ".comment", "-o"]).arg(&stripped).arg(&linked))?;
    fs::rename(&linked, &debug)?;
    fs::rename(&stripped, &loader)?;
    fs::write(work.join("summary"), summary)?;
    fs::write(&stamp, inputs)?;
    Ok(loader)
}

fn link(prefix: &str, work: &Path, rust: &str) -> Result<PathBuf> {
    let mut source = String::new();
    for file in ASSEMBLY {
        source += &fs::read_to_string(project_root().join(file))?;
    }
    fs::write(work.join("loader.s"), source + rust)?;
    let tool = |name: &str, arguments: &str| {
        let mut command = Command::new(format!("{prefix}{name}"));
        command.current_dir(work).args(arguments.split(' '));
        command
    };
    process::output(&mut tool(
        "as",
        "--text-section-literals --no-target-align --fatal-warnings -o loader.o loader.s",
    ))?;
    // A libc with only one kind of hash table may be linked against this file, so it has both.
    let flags = "-shared -Bsymbolic -soname ld-uClibc.so.1 --hash-style=both --no-undefined --no-relax \
                 -z noexecstack -z text --version-script exports -o loader.so loader.o -T";
    fs::write(work.join("exports"), "{ global: *; local: _start; __ROFIXUP_*; };")?;
    process::output(tool("ld", flags).arg(project_root().join(LINKER_SCRIPT)))?;
    Ok(work.join("loader.so"))
}
