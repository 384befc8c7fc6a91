//! Compiling a package, and `core` with it, to Xtensa assembly.

use crate::apt;
use crate::cache::{self, Key};
use crate::process::{self, project_root};
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// Jump tables hold addresses. The LLVM passes would move the load of a callee's address away from its call.
const FLAGS: &str = "-Zunstable-options -Cpanic=immediate-abort -Cjump-tables=no -Zmerge-functions=disabled \
                     -Cllvm-args=-disable-machine-licm -Cllvm-args=-disable-machine-cse \
                     -Cllvm-args=-enable-tail-merge=false";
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
    process::run(cargo.args(["--", "--emit=asm"]))?;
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

/// Prefers the user's compiler, if rustup has given it the source of `core`. Returns the sysroot.
fn use_compiler_with_sources(cargo: &mut Command) -> Result<PathBuf> {
    let rustc = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let own = PathBuf::from(process::output(Command::new(rustc).args(["--print", "sysroot"]))?.trim());
    if own.join("lib/rustlib/src/rust/library/core").exists() {
        return Ok(own);
    }
    let sysroot = debian_compiler()?.join("usr");
    let libraries = [sysroot.join("lib"), sysroot.join(format!("lib/{}-linux-gnu", env::consts::ARCH))];
    cargo.env("RUSTC", sysroot.join("bin/rustc")).env("LD_LIBRARY_PATH", env::join_paths(libraries)?);
    Ok(sysroot)
}

/// Debian's rustc comes with the source of `core`. It is unpacked, since installing it would displace rustup.
fn debian_compiler() -> Result<PathBuf> {
    apt::ensure(&["libedit2", "libffi8", "libxml2", "libz3-4", "libzstd1"])?;
    cache::step("rustc", &Key::new().text(DEBIAN_PACKAGES.join(" ")), |job| {
        apt::update()?;
        job.run(Command::new("apt-get").arg("download").args(DEBIAN_PACKAGES))?;
        for package in fs::read_dir(&job.scratch)? {
            job.run(Command::new("dpkg").arg("-x").arg(package?.path()).arg(&job.out))?;
        }
        let link = job.out.join("usr/lib/rustlib/src/rust");
        ensure!(link.join("library/core").exists(), "Debian's rust-web-src has no {}", link.display());
        Ok(())
    })
}
