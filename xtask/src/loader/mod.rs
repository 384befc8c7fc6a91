//! `cargo xtask build`: Rust to assembly, assembly to position-independent assembly, then link and audit.
//! The debug server and the crash library are made the same way.

mod audit;
mod compile;
#[cfg(test)]
mod kernel_numbers;
mod product;

use crate::checkout::project_root;
use crate::system;
use anyhow::{Context, Result};
pub use compile::use_compiler_with_sources;
use product::{CRASH_LIBRARY, LOADER, Product, SERVER};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use walkdir::WalkDir;
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache::Key;
use xtensa_fdpic_rewriter as assembly;

const TOOLCHAIN_VARIABLE: &str = "XTENSA_FDPIC_TOOLCHAIN";

#[derive(clap::Args)]
pub struct Options {
    /// Use your own Xtensa FDPIC binutils, such as /opt/x-tools/bin/xtensa-esp32s3-linux-uclibcfdpic-
    #[arg(long, value_name = "PREFIX", env = TOOLCHAIN_VARIABLE)]
    toolchain: Option<String>,
}

/// Builds the loader and prints what it is like.
pub fn command(options: &Options) -> Result<()> {
    let loader = build_with(&LOADER, options.toolchain.clone())?;
    eprint!("{}", fs::read_to_string(work_folder().join(LOADER.package).join("summary"))?);
    println!("{}", loader.display());
    Ok(())
}

/// Returns the stripped loader. The same file with its symbols is beside it, with `.debug` added to the name.
pub fn build() -> Result<PathBuf> {
    build_with(&LOADER, None)
}

/// As [`build`], for the debug server.
pub fn server() -> Result<PathBuf> {
    build_with(&SERVER, None)
}

/// As [`build`], for the library behind `LD_DEBUG=crash`.
pub fn crash_library() -> Result<PathBuf> {
    build_with(&CRASH_LIBRARY, None)
}

fn work_folder() -> PathBuf {
    project_root().join("target/ldso")
}

fn build_with(product: &Product, toolchain: Option<String>) -> Result<PathBuf> {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    let (work, target) = (work_folder().join(product.package), project_root().join("target"));
    fs::create_dir_all(&work)?;
    let lock = fs::File::create(work_folder().join("lock"))?;
    lock.lock()?;

    let toolchain = toolchain.or_else(|| std::env::var(TOOLCHAIN_VARIABLE).ok());
    let prefix = match toolchain.filter(|prefix| !prefix.is_empty()) {
        Some(prefix) if prefix.ends_with('-') => prefix,
        Some(prefix) => prefix + "-",
        None => system::binutils()?,
    };
    let compiled = compile::to_assembly(&work_folder(), product.package)?;
    let inputs = builder_sources()?.text(&prefix);
    let inputs =
        inputs.files(project_root(), product.assembly)?.files(project_root(), &[product.linker_script])?;
    let inputs = inputs.text(&compiled.package).text(&compiled.builtins).hex();
    let (file, debug) = (target.join(product.file), target.join(format!("{}.debug", product.file)));
    let stamp = work.join("inputs");
    if file.exists() && debug.exists() && fs::read_to_string(&stamp).is_ok_and(|known| known == inputs) {
        return Ok(file);
    }

    fs::write(&stamp, "")?;
    let rewritten = assembly::rewrite(&compiled.package, &compiled.builtins)
        .with_context(|| format!("cannot rewrite {}'s assembly", product.title))?;
    let linked = link(product, &prefix, &work, &rewritten.text)?;
    let summary = audit::audit(product, &prefix, &work.join("all.o"), &linked, &rewritten.deepest_stack)
        .with_context(|| format!("{} fails the audit", product.title))?;
    let stripped = work.join("stripped.so");
    let mut strip = Command::new(format!("{prefix}strip"));
    process::output(strip.args(["-R", ".xt.*", "-R", ".comment", "-o"]).arg(&stripped).arg(&linked))?;
    name_build(&stripped, &linked)?;
    fs::rename(&linked, &debug)?;
    fs::rename(&stripped, &file)?;
    fs::write(work.join("summary"), summary)?;
    fs::write(&stamp, inputs)?;
    Ok(file)
}

/// Where a file's version has room for it, fills in a hash of the stripped file.
fn name_build(stripped: &Path, with_symbols: &Path) -> Result<()> {
    const ROOM: &[u8] = b"+--------\n";
    let hash = Key::new().file(stripped)?.hex();
    for path in [stripped, with_symbols] {
        let mut bytes = fs::read(path)?;
        if let Some(at) = bytes.windows(ROOM.len()).position(|window| window == ROOM) {
            bytes[at + 1..at + ROOM.len() - 1].copy_from_slice(&hash.as_bytes()[..ROOM.len() - 2]);
            fs::write(path, bytes)?;
        }
    }
    Ok(())
}

fn link(product: &Product, prefix: &str, work: &Path, rust: &str) -> Result<PathBuf> {
    let mut source = String::new();
    for file in product.assembly {
        source += &fs::read_to_string(project_root().join(file))?;
    }
    fs::write(work.join("all.s"), source + rust)?;
    let tool = |name: &str, arguments: &str| {
        let mut command = Command::new(format!("{prefix}{name}"));
        command.current_dir(work).args(arguments.split(' '));
        command
    };
    process::output(&mut tool(
        "as",
        "--text-section-literals --no-target-align --fatal-warnings -o all.o all.s",
    ))?;
    let flags = format!(
        "-shared -Bsymbolic {} --no-undefined --no-relax -z noexecstack -z text --version-script exports \
         -o linked.so all.o -T",
        product.linker_flags
    );
    fs::write(work.join("exports"), product.exports)?;
    process::output(tool("ld", &flags).arg(project_root().join(product.linker_script)))?;
    Ok(work.join("linked.so"))
}

/// The code that turns the compiler's output into a product, and audits it.
fn builder_sources() -> Result<Key> {
    let mut key = Key::new();
    for folder in ["crates/rewriter/src", "xtask/src/loader"] {
        for entry in WalkDir::new(project_root().join(folder)).min_depth(1).sort_by_file_name() {
            key = key.text(fs::read_to_string(entry?.path())?);
        }
    }
    Ok(key)
}
