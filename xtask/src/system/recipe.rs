//! A cached step that is one of the project's build scripts.

use crate::cache::{self, Key};
use crate::{apt, process::project_root};
use anyhow::Result;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

const BASIC_PACKAGES: &[&str] = &["build-essential", "bzip2", "xz-utils"];

/// The script is given its output folder, then the arguments in the order they were added.
pub struct Recipe {
    name: String,
    script: &'static str,
    key: Key,
    arguments: Vec<OsString>,
    packages: &'static [&'static str],
}

impl Recipe {
    pub fn new(name: impl Into<String>, script: &'static str) -> Result<Self> {
        let key = Key::new().file(script)?;
        Ok(Self { name: name.into(), script, key, arguments: Vec::new(), packages: &[] })
    }

    /// Names the Debian packages that the script needs.
    pub fn needs(self, packages: &'static [&'static str]) -> Self {
        Self { packages, ..self }
    }

    /// Names the project files that the script finds by itself.
    pub fn reads(self, files: &[&str]) -> Result<Self> {
        Ok(Self { key: self.key.files(files)?, ..self })
    }

    /// Passes a project file.
    pub fn file(mut self, file: &str) -> Result<Self> {
        self.arguments.push(project_root().join(file).into());
        self.reads(&[file])
    }

    /// Passes another step's folder.
    pub fn step(mut self, folder: &Path) -> Self {
        self.arguments.push(folder.into());
        Self { key: self.key.step(folder), ..self }
    }

    /// Passes a plain word.
    pub fn word(mut self, word: &str) -> Self {
        self.arguments.push(word.into());
        Self { key: self.key.text(word), ..self }
    }

    pub fn build(self) -> Result<PathBuf> {
        cache::step(&self.name, &self.key, |job| {
            apt::ensure(&[BASIC_PACKAGES, self.packages].concat())?;
            apt::ensure_lists()?;
            // bash's `time` leaves the step's CPU time at the end of its log.
            let mut command = Command::new("bash");
            command
                .args(["-c", r#"time "$@""#, &self.name])
                .env("TIMEFORMAT", "CPU: %0U s user, %0S s system");
            job.run(command.arg(project_root().join(self.script)).arg(&job.out).args(&self.arguments))
        })
    }
}
