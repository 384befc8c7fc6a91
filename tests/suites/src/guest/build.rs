//! Builds cases, and caches each result under a hash of all that went into it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use sha2::{Digest, Sha256};
use xtask::checkout::project_root;
use xtask::{apt, system};
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache;

use super::System;
use super::case::{CASES, Case};

pub struct Compiler {
    /// Empty for the host's compiler.
    prefix: String,
    /// Whose headers and support files it uses.
    checkout: PathBuf,
    /// The inputs that all cases share.
    hash: Sha256,
}

impl Compiler {
    pub fn host() -> Result<Self> {
        apt::ensure(&["build-essential"])?;
        Self::new(String::new(), project_root())
    }

    pub fn cross(system: System, with_cxx: bool) -> Result<Self> {
        Self::new(if with_cxx { system::cxx_toolchain() } else { system.toolchain() }?.prefix, project_root())
    }

    /// For the cases of another version of the project.
    pub fn for_checkout(checkout: &Path) -> Result<Self> {
        Self::new(system::cxx_toolchain()?.prefix, checkout)
    }

    fn new(prefix: String, checkout: &Path) -> Result<Self> {
        let mut hash = Sha256::new_with_prefix(&prefix);
        hash.update(process::output(Command::new(format!("{prefix}gcc")).arg("--version"))?);
        let shared =
            ["build.sh", "check.h", "guest.h", "buses.h"].map(|file| support_in(checkout).join(file));
        for file in shared.iter().filter(|file| file.exists()) {
            hash.update(fs::read(file)?);
        }
        for header in source_files(&checkout.join("include/xtensa-fdpic"))? {
            hash.update(fs::read(header)?);
        }
        Ok(Self { prefix, checkout: checkout.into(), hash })
    }

    /// Returns the folder of `case`'s files. Cross-built ones expect to run in `guest_folder`.
    pub fn build(&self, case: &Case, level: &str, guest_folder: &Path) -> Result<PathBuf> {
        let sources = source_files(&case.folder)?;
        let top = cache::root()?.join("cases");
        let out = top.join(self.key(case, level, &sources)?);
        fs::create_dir_all(&top)?;
        // The stamp is the lock too, and is empty until the build has finished.
        let stamp = File::options().append(true).create(true).open(out.with_extension("done"))?;
        stamp.lock()?;
        if out.exists() {
            if stamp.metadata()?.len() > 0 {
                return Ok(out);
            }
            fs::remove_dir_all(&out)?;
        }
        stamp.set_len(0)?;
        fs::create_dir(&out)?;
        let copy_of = |source: &Path| out.join(source.file_name().unwrap_or_default());
        for source in &sources {
            fs::copy(source, copy_of(source))?;
        }
        self.run_script(case, level, &out, if self.prefix.is_empty() { &out } else { guest_folder })?;
        for source in sources.iter().filter(|source| is_compiled(source)) {
            fs::remove_file(copy_of(source))?;
        }
        stamp.set_len(1)?;
        Ok(out)
    }

    fn key(&self, case: &Case, level: &str, sources: &[PathBuf]) -> Result<String> {
        let mut hash = self.hash.clone().chain_update(format!("{} {level} {}", case.name, case.build));
        if case.build.contains("edit ") {
            hash.update(include_str!("edit.rs"));
        }
        // Most support files matter only to the cases that name them.
        let is_named = |file: &PathBuf| {
            file.file_name().is_some_and(|name| case.build.contains(&*name.to_string_lossy()))
        };
        let mut inputs = source_files(&support_in(&self.checkout))?;
        inputs.retain(is_named);
        for file in inputs.iter().chain(sources) {
            hash.update(file.file_name().unwrap_or_default().as_encoded_bytes());
            hash.update(Sha256::digest(fs::read(file)?));
        }
        Ok(hex::encode(&hash.finalize()[..12]))
    }

    fn run_script(&self, case: &Case, level: &str, out: &Path, run_folder: &Path) -> Result<()> {
        let mut shell = Command::new("sh");
        shell.args(["-euc", &format!(". \"$SUPPORT/build.sh\"\n{}", case.build)]).current_dir(out);
        shell.env("CROSS", &self.prefix).env("LEVEL", level).env("CASE", run_folder);
        shell.env("SUPPORT", support_in(&self.checkout)).env("PROJECT", &self.checkout);
        // Not our path: cargo may have replaced that file since we started.
        let output = shell.env("XTASK", format!("/proc/{}/exe", std::process::id())).output()?;
        ensure!(
            output.status.success(),
            "does not build:\n{}",
            String::from_utf8_lossy(&output.stderr).trim_end()
        );
        Ok(())
    }
}

pub fn support_folder() -> PathBuf {
    support_in(project_root())
}

fn support_in(checkout: &Path) -> PathBuf {
    checkout.join(CASES).join("support")
}

fn source_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| !file.ends_with("case.toml"));
    files.sort();
    Ok(files)
}

fn is_compiled(file: &Path) -> bool {
    file.extension()
        .is_some_and(|extension| ["c", "cc", "h", "S", "map", "ld"].iter().any(|known| extension == *known))
}
