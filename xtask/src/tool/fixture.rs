//! What the tests of `pack` and `relocate` share: the tool, and the programs in `tests/tool`.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::process::{self, project_root};
use crate::qemu::{Job, Machine};
use crate::system;

pub struct Tool(PathBuf);

impl Tool {
    /// A debug build, which cargo puts beside this program.
    pub fn build() -> Result<Self> {
        let mut cargo = Command::new(env!("CARGO"));
        process::output(cargo.current_dir(project_root()).args(["build", "--package=xtensa-fdpic"]))?;
        Ok(Self(env::current_exe()?.with_file_name("xtensa-fdpic")))
    }

    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(&self.0);
        command.arg(subcommand);
        command
    }
}

/// Runs `tests/tool/NAME/build`, and returns the folder of its results.
pub fn build_fixture(name: &str) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    let script = project_root().join("tests/tool").join(name).join("build");
    process::output(Command::new(script).arg(system::toolchain()?.prefix).arg(folder.path()))?;
    Ok(folder)
}

/// Returns what a job prints, if it exits with 0.
pub fn succeed(machine: &mut Machine, job: &Job) -> Result<String> {
    let name = || format!("{:?} in {}", job.arguments, job.folder.display());
    machine.drop_caches()?;
    let output = machine.run(job).with_context(name)?;
    let (text, errors) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success(), "{} failed ({}):\n{text}{errors}", name(), output.status);
    Ok(text.into_owned())
}
