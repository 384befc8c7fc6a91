//! The first release, built from the project's own history. Tests hold today's work against it.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtask::checkout::{cargo_program, project_root};
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache::{self, Job, Key};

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

/// One step for both, since the two builds have most of their crates in common.
fn loader_and_tool() -> Result<PathBuf> {
    cache::step("release-programs", &Key::new().text(COMMIT), |job| {
        unpack(job, &job.scratch)?;
        for arguments in ["xtask build", "build --locked --package=xtensa-fdpic"] {
            let mut cargo = Command::new(cargo_program());
            cargo.env_remove("CARGO_TARGET_DIR").env("CARGO_PROFILE_DEV_DEBUG", "false");
            job.run(cargo.args(arguments.split(' ')))?;
        }
        job.run(
            Command::new("cp").args(["target/ld-xtensa-fdpic.so", "target/debug/xtensa-fdpic"]).arg(&job.out),
        )
    })
}

pub fn loader() -> Result<PathBuf> {
    Ok(loader_and_tool()?.join("ld-xtensa-fdpic.so"))
}

pub fn tool() -> Result<PathBuf> {
    Ok(loader_and_tool()?.join("xtensa-fdpic"))
}

/// Its checkout.
pub fn source() -> Result<PathBuf> {
    cache::step("release-source", &Key::new().text(COMMIT), |job| unpack(job, &job.out))
}
