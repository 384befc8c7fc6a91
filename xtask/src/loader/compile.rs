//! Compiling a package, and `core` with it, to Xtensa assembly.

use crate::apt;
use crate::checkout::project_root;
use crate::system::sources::{self, RUSTC};
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache::{self, Key};
use xtensa_fdpic::provision::source::Source;

/// Jump tables hold addresses. The LLVM passes would move the load of a callee's address away from its call.
const FLAGS: &str = "-Zunstable-options -Cpanic=immediate-abort -Cjump-tables=no -Zmerge-functions=disabled \
                     -Cllvm-args=-disable-machine-licm -Cllvm-args=-disable-machine-cse \
                     -Cllvm-args=-enable-tail-merge=false";
/// Calls are shorter after the rewriter than LLVM reckons, so its own threshold would make the text 4% larger.
const INLINING: &str = "-Cllvm-args=-inline-threshold=20";
/// These passes expect conditional moves, indexed loads and spare registers. Here each only makes the text larger.
const WITHOUT_GROWTH: [&str; 5] = [
    "-Cllvm-args=-two-entry-phi-node-folding-threshold=0",
    "-Cllvm-args=-phi-node-folding-threshold=0",
    "-Cllvm-args=-enable-pre=false",
    "-Cllvm-args=-enable-load-pre=false",
    "-Cllvm-args=-disable-lsr",
];
const DEBIAN_PACKAGES: [&str; 5] =
    ["rustc-web", "rust-web-src", "libstd-rust-web-1.*", "libstd-rust-web-dev", "libllvm22"];

pub struct Compiled {
    pub package: String,
    /// `compiler_builtins`, which stays out of link-time optimisation.
    pub builtins: String,
}

pub fn to_assembly(work: &Path, package: &str) -> Result<Compiled> {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    let sysroot = use_compiler_with_sources(&mut cargo)?;
    let cargo_home =
        env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));
    let mut flags: Vec<String> = FLAGS.split(' ').map(String::from).collect();
    // Debug information names no folder of this machine, so that builds repeat.
    for (folder, name) in
        [(project_root().into(), "."), (sysroot, "rust"), (cargo_home.unwrap_or_default(), "cargo")]
    {
        flags.push(format!("--remap-path-prefix={}={name}", folder.display()));
    }
    let builtins_profile = "profile.loader.package.compiler_builtins";
    cargo
        .current_dir(project_root())
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .args(["rustc", "--package", package, "--profile=loader", "--crate-type=staticlib"])
        .args(["--target=crates/ldso/xtensa.json", "-Zjson-target-spec", "-Zprofile-rustflags"])
        .args(["-Zbuild-std=core", "-Zbuild-std-features=compiler-builtins-mem"])
        .arg(format!("--config={builtins_profile}.rustflags=['--emit=asm', '-Cforce-unwind-tables']"))
        .arg(format!("--config={builtins_profile}.debug=false"))
        .arg("--target-dir")
        .arg(work);
    let folder = work.join("xtensa/loader/deps");
    if folder.exists() {
        cargo.arg("--quiet");
    }
    process::run(cargo.args(["--", "--emit=asm", INLINING]).args(WITHOUT_GROWTH))?;
    let package = newest(&folder, &(package.replace('-', "_") + "-"))?;
    Ok(Compiled { package, builtins: newest(&folder, "compiler_builtins-")? })
}

/// Cargo puts a hash in the name, and keeps what other settings made.
fn newest(folder: &Path, prefix: &str) -> Result<String> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(|name| name.starts_with(prefix) && name.ends_with(".s")) {
            files.push((entry.metadata()?.modified()?, entry.path()));
        }
    }
    let (_, path) = files
        .into_iter()
        .max()
        .with_context(|| format!("cargo left no {prefix}*.s in {}", folder.display()))?;
    Ok(fs::read_to_string(path)?)
}

/// Returns the sysroot. Debian's compiler is pinned, so that every checkout builds the files that the tool carries.
/// `RUSTC` names another, which must have the source of `core`. So does rustup's, on a host that is not Debian 12.
pub fn use_compiler_with_sources(cargo: &mut Command) -> Result<PathBuf> {
    let named = env::var_os("RUSTC");
    let is_debian_12 =
        fs::read_to_string("/etc/debian_version").is_ok_and(|version| version.starts_with("12"));
    if named.is_some() || !is_debian_12 {
        let mut rustc = Command::new(named.unwrap_or_else(|| "rustc".into()));
        let own = PathBuf::from(process::output(rustc.args(["--print", "sysroot"]))?.trim());
        if own.join("lib/rustlib/src/rust/library/core").exists() {
            return Ok(own);
        }
    }
    let sysroot = debian_compiler()?.join("usr");
    let libraries = [sysroot.join("lib"), sysroot.join(format!("lib/{}-linux-gnu", env::consts::ARCH))];
    cargo.env("RUSTC", sysroot.join("bin/rustc")).env("LD_LIBRARY_PATH", env::join_paths(libraries)?);
    Ok(sysroot)
}

/// Debian's rustc is unpacked, since installing it would displace rustup.
fn debian_compiler() -> Result<PathBuf> {
    apt::ensure(&["ca-certificates", "curl", "libedit2", "libffi8", "libxml2", "libz3-4", "libzstd1"])?;
    let pinned = || {
        ensure!(env::consts::ARCH == "x86_64", "rustc is pinned only for x86-64");
        RUSTC.iter().map(Source::fetch).collect::<Result<Vec<_>>>()
    };
    cache::step("rustc", &RUSTC.iter().fold(Key::new(), |key, source| key.text(source.sha256)), |job| {
        let packages = pinned().or_else(|error| {
            eprintln!("warning: {error:#}\nTaking Debian's present rustc instead, whose code may differ.");
            sources::current(&DEBIAN_PACKAGES)
        })?;
        for package in packages {
            job.run(Command::new("dpkg-deb").arg("-x").arg(package).arg(&job.out))?;
        }
        let link = job.out.join("usr/lib/rustlib/src/rust");
        ensure!(link.join("library/core").exists(), "Debian's rust-web-src has no {}", link.display());
        Ok(())
    })
}
