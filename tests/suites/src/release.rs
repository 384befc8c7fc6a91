//! The releases, built from the project's own history. Tests hold today's work against them.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtask::checkout::{cargo_program, project_root};
use xtask::{loader, system};
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache::{self, Job, Key};

#[derive(Clone, Copy)]
pub struct Release {
    pub commit: &'static str,
    /// The folders of its crates that use others of the project's.
    pub users: &'static [&'static str],
    pub commands: &'static [&'static str],
}

pub const FIRST: Release = Release {
    commit: "572771d",
    users: &["crates/ldso", "crates/sim", "crates/testkit", "crates/tool"],
    commands: &["check", "install", "list", "why", "pack", "relocate"],
};
const SECOND: Release = Release {
    commit: "fe623ab",
    users: &["crates/ldso", "crates/sim", "tests/core", "crates/tool", "xtask"],
    commands: &["check", "install", "list", "why", "pack", "relocate", "size", "symbolize"],
};
pub const ALL: [Release; 2] = [FIRST, SECOND];

fn git() -> Command {
    let mut git = Command::new("git");
    git.current_dir(project_root());
    git
}

impl Release {
    /// The reason to skip the tests that need it, if there is one.
    pub fn why_absent(self) -> Option<String> {
        let found = process::output(git().args(["cat-file", "-e", &format!("{}^{{commit}}", self.commit)]));
        found.err().map(|_| format!("this checkout's history lacks the commit {}", self.commit))
    }

    fn unpack(self, job: &Job, folder: &Path) -> Result<()> {
        job.run(git().args(["archive", self.commit, "-o"]).arg(job.scratch.join("source.tar")))?;
        job.run(Command::new("tar").args(["-xf", "source.tar", "-C"]).arg(folder))
    }

    /// One step for both, since the two builds have most of their crates in common.
    fn loader_and_tool(self) -> Result<PathBuf> {
        cache::step("release-programs", &Key::new().text(self.commit), |job| {
            self.unpack(job, &job.scratch)?;
            for arguments in ["xtask build", "build --locked --package=xtensa-fdpic"] {
                let mut cargo = Command::new(cargo_program());
                // With today's compilers, since its own recipes would take whatever Debian has by now.
                loader::use_compiler_with_sources(&mut cargo)?;
                cargo.env("XTENSA_FDPIC_TOOLCHAIN", system::binutils()?);
                cargo.env_remove("CARGO_TARGET_DIR").env("CARGO_PROFILE_DEV_DEBUG", "false");
                job.run(cargo.args(arguments.split(' ')))?;
            }
            job.run(
                Command::new("cp")
                    .args(["target/ld-xtensa-fdpic.so", "target/debug/xtensa-fdpic"])
                    .arg(&job.out),
            )
        })
    }

    pub fn loader(self) -> Result<PathBuf> {
        Ok(self.loader_and_tool()?.join("ld-xtensa-fdpic.so"))
    }

    pub fn tool(self) -> Result<PathBuf> {
        Ok(self.loader_and_tool()?.join("xtensa-fdpic"))
    }

    /// Its checkout.
    pub fn source(self) -> Result<PathBuf> {
        cache::step("release-source", &Key::new().text(self.commit), |job| self.unpack(job, &job.out))
    }
}
