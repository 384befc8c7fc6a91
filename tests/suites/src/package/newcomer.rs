//! A user with an empty home, none of our variables, and only the system's programs and the tool.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use anyhow::{Result, anyhow, ensure};
use tempfile::TempDir;
use xtensa_fdpic::{atomic, process};

use super::sample::Sample;

/// Where in the home the tool is installed.
pub const PREFIX: &str = "xtensa-fdpic";
const EMULATOR: &str = "bin/emulator";

pub fn tarball() -> Result<&'static Path> {
    static BUILT: LazyLock<Result<PathBuf>> = LazyLock::new(xtask::dist::build);
    BUILT.as_deref().map_err(|error| anyhow!("{error:#}"))
}

pub struct Newcomer(TempDir);

impl Newcomer {
    pub fn new() -> Result<Self> {
        let newcomer = Self(tempfile::tempdir()?);
        for folder in ["bin", PREFIX] {
            fs::create_dir(newcomer.path(folder))?;
        }
        Ok(newcomer)
    }

    pub fn with_tarball() -> Result<Self> {
        let (newcomer, mut tar) = (Self::new()?, Command::new("tar"));
        tar.arg("-xf").arg(tarball()?).arg("--strip-components=1").current_dir(newcomer.path(PREFIX));
        process::output(&mut tar).map(|_| newcomer)
    }

    /// It is then called `build`.
    pub fn give_image(&self, sample: &Sample) -> Result<()> {
        sample.copy_to(&self.path("build"))?;
        sample.emulator()?.iter().try_for_each(|script| self.give_script(EMULATOR, script))
    }

    /// Those in `bin` are in the `PATH`.
    pub fn give_script(&self, name: &str, text: &str) -> Result<()> {
        atomic::create(&self.path(name), text.as_bytes(), 0o755)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn shell(&self, script: &str) -> Command {
        let (home, mut shell) = (self.0.path(), Command::new("sh"));
        shell
            .args(["-ec", &format!("exec 2>&1\n{script}")])
            .stdin(Stdio::null())
            .current_dir(home)
            .env_clear();
        shell
            .env("HOME", home)
            .env("PATH", format!("{0}/{PREFIX}/bin:{0}/bin:/usr/bin:/bin", home.display()));
        if self.path(EMULATOR).exists() {
            shell.env("XTENSA_FDPIC_QEMU", self.path(EMULATOR));
        }
        shell
    }

    /// Returns all that the script printed, if it ends with this status.
    pub fn run(&self, script: &str, status: i32) -> Result<String> {
        let output = self.shell(script).output()?;
        let text = String::from_utf8_lossy(&output.stdout).into_owned();
        ensure!(output.status.code() == Some(status), "`{script}` ended with {}:\n{text}", output.status);
        Ok(text)
    }

    /// The same, and it must print each of `parts`.
    pub fn expect(&self, script: &str, status: i32, parts: &[&str]) -> Result<()> {
        let text = self.run(script, status)?;
        let missing = parts.iter().find(|part| !text.contains(**part));
        missing.map_or(Ok(()), |part| Err(anyhow!("`{script}` did not print {part:?}:\n{text}")))
    }
}
