//! What the tests of the host tool share: the tool, and the programs in `tests/tool`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use xtask::checkout::cargo;
use xtask::checkout::project_root;
use xtask::loader;
use xtask::system::{self, Toolchain};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

use crate::guest::System;
use crate::session::Session;

/// Those that have BusyBox, and so are like a user's root.
pub const SYSTEMS: [System; 3] = [System::Project, System::Reference, System::ReferenceOld];

pub struct Tool(PathBuf);

impl Tool {
    /// A debug build, made once. It gets a link of its own, since `cargo install` takes away the one that cargo
    /// puts beside this program.
    pub fn build() -> Result<Self> {
        static IS_BUILT: Mutex<bool> = Mutex::new(false);
        let mut is_built = IS_BUILT.lock().unwrap_or_else(PoisonError::into_inner);
        let built = env::current_exe()?.with_file_name("xtensa-fdpic");
        let folder = project_root().join("target/under-test");
        if !*is_built {
            fs::create_dir_all(&folder)?;
            process::output(cargo().args(["build", "--package=xtensa-fdpic"]))?;
            process::output(Command::new("ln").arg("-f").arg(&built).arg(&folder))?;
            *is_built = true;
        }
        Ok(Self(folder.join("xtensa-fdpic")))
    }

    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(&self.0);
        command.arg(subcommand);
        command
    }

    /// The report of a command, whether or not it found faults.
    pub fn json(&self, subcommand: &str, root: &Path, arguments: &[&str]) -> Result<Value> {
        let output = self.command(subcommand).arg(root).args(arguments).arg("--json").output()?;
        let report: Value = serde_json::from_slice(&output.stdout)?;
        ensure!(report["error"].is_null(), "{subcommand} failed: {}", report["error"]);
        Ok(report)
    }

    /// Installs the project's loader, whatever the check finds.
    pub fn install(&self, root: &Path, arguments: &[&str]) -> Result<()> {
        let mut install = self.command("install");
        install.arg(root).args(["--force", "--no-undo", "--loader"]).arg(loader::build()?);
        process::output(install.args(arguments)).map(drop)
    }

    /// Makes `new` of `old`, with the project's loader and packed. Any fault or failure is an error.
    pub fn install_in_image(&self, old: &Path, new: &Path, arguments: &[&str]) -> Result<()> {
        let mut install = self.command("install");
        install.arg(old).args(["--pack", "--output"]).arg(new).arg("--loader").arg(loader::build()?);
        process::output(install.args(arguments)).map(drop)
    }
}

/// Runs a test if it is wanted, or skips it if its system is absent.
pub fn test_on(session: &Session, name: &str, system: System, test: impl FnOnce() -> Result<()>) {
    match system.why_absent() {
        _ if !session.wants(name) => {}
        Some(reason) => session.skip(name, &reason),
        None => session.record(name, test()),
    }
}

/// Runs `tests/tool/NAME/build`, and returns the folder of its results.
pub fn build_fixture(name: &str) -> Result<TempDir> {
    build_fixture_with(&system::toolchain()?, name)
}

pub fn build_fixture_with(toolchain: &Toolchain, name: &str) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    let script = project_root().join("tests/tool").join(name).join("build");
    process::output(Command::new(script).arg(&toolchain.prefix).arg(folder.path()))?;
    Ok(folder)
}

/// A job whose libraries are in its working folder.
pub fn job_in(folder: &str, arguments: &[&str]) -> Job {
    let mut job = Job { folder: folder.into(), ..Job::new(arguments) };
    job.environment.push(format!("LD_LIBRARY_PATH={folder}"));
    job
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
