//! The first release, built from the project's own history. Tests hold today's work against it.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtask::cache::{self, Job, Key};
use xtask::process::{self, cargo_program, project_root};

const COMMIT: &str = "572771d";

fn git() -> Command {
    let mut git = Command::new("git");
    git.current_dir(project_root());
    git
}

/// The reason to skip the tests that need it, if there is one.
pub fn why_absent() -> Option<String> {
    let found = process::output(git().args(["cat-file", "-e", &format!("{COMMIT}^{{commit}}")]));
    found.err().map(|_| format!("this checkout's history lacks the commit {COMMIT}"))
}

fn unpack(job: &Job, folder: &Path) -> Result<()> {
    job.run(git().args(["archive", COMMIT, "-o"]).arg(job.scratch.join("source.tar")))?;
    job.run(Command::new("tar").args(["-xf", "source.tar", "-C"]).arg(folder))
}

pub fn loader() -> Result<PathBuf> {
    let folder = cache::step("release", &Key::new().text(COMMIT), |job| {
        unpack(job, &job.scratch)?;
        job.run(Command::new(cargo_program()).args(["xtask", "build"]).env_remove("CARGO_TARGET_DIR"))?;
        job.run(Command::new("cp").arg("target/ld-xtensa-fdpic.so").arg(&job.out))
    })?;
    Ok(folder.join("ld-xtensa-fdpic.so"))
}

/// Its checkout.
pub fn source() -> Result<PathBuf> {
    cache::step("release-source", &Key::new().text(COMMIT), |job| unpack(job, &job.out))
}

pub fn tool() -> Result<PathBuf> {
    let manifest = source()?.join("Cargo.toml");
    let folder = cache::step("release-tool", &Key::new().text(COMMIT), |job| {
        let mut cargo = Command::new(cargo_program());
        cargo.args(["build", "--locked", "--package=xtensa-fdpic", "--target-dir=target", "--manifest-path"]);
        job.run(cargo.arg(&manifest).env("CARGO_PROFILE_DEV_DEBUG", "false"))?;
        job.run(Command::new("cp").arg("target/debug/xtensa-fdpic").arg(&job.out))
    })?;
    Ok(folder.join("xtensa-fdpic"))
}
