//! A case's `case.toml`, and the check of its runs against it. `docs/maintainers/testing.md` describes the format.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use walkdir::WalkDir;
use xtask::board::{Board, FileSystem};
use xtask::checkout::project_root;
use xtensa_fdpic::emulator::{Image, Job, Machine};

use super::{System, pattern};

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Expectation {
    Passes,
    Fails,
    Varies,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Case {
    /// `GROUP/NAME`.
    #[serde(skip)]
    pub name: String,
    #[serde(skip)]
    pub folder: PathBuf,
    #[serde(skip)]
    pub uses_cxx: bool,
    pub build: String,
    pub install: BTreeMap<PathBuf, PathBuf>,
    pub systems: Vec<System>,
    /// Empty for the board's usual one.
    pub file_systems: Vec<FileSystem>,
    /// Empty for any.
    pub boards: Vec<Board>,
    /// Whether it also runs on users' images.
    pub on_images: bool,
    pub portable: bool,
    pub own_boot: bool,
    /// Properties of the machine `esp32s3`, as `NAME=VALUE`.
    machine: Vec<String>,
    pub stock: Expectation,
    #[serde(rename = "run")]
    runs: Vec<Run>,
}

impl Default for Case {
    fn default() -> Self {
        Self {
            name: String::new(),
            folder: PathBuf::new(),
            uses_cxx: false,
            build: "program main main.c".into(),
            install: BTreeMap::new(),
            systems: vec![System::Project],
            file_systems: Vec::new(),
            boards: Vec::new(),
            on_images: false,
            portable: true,
            own_boot: false,
            machine: Vec::new(),
            stock: Expectation::Passes,
            runs: vec![Run::default()],
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Run {
    command: Option<String>,
    folder: PathBuf,
    user: u32,
    seconds: Option<u64>,
    status: i32,
    stdout: Option<String>,
    stderr: Option<String>,
    stdout_lines: Vec<String>,
    stderr_lines: Vec<String>,
}

pub const CASES: &str = "tests/cases";

impl Case {
    /// Files installed outside a case's folder would reach the other cases.
    pub fn can_share_a_boot(&self) -> bool {
        !self.own_boot && self.install.is_empty() && self.machine.is_empty()
    }

    /// The machine that the case asks for. Unless it says otherwise, that stops at any stack overflow.
    pub fn set_up(&self, image: Image) -> Image {
        self.machine.iter().fold(image.checking_stacks(), |image, setting| image.with_property(setting))
    }

    pub fn guest_folder(&self, level: &str) -> PathBuf {
        Path::new("/cases").join(&self.name).join(level)
    }

    pub fn load_all() -> Result<Vec<Self>> {
        Self::load_from(project_root())
    }

    pub fn load_from(checkout: &Path) -> Result<Vec<Self>> {
        let (mut cases, top) = (Vec::new(), checkout.join(CASES));
        for entry in WalkDir::new(&top).min_depth(2).max_depth(2).sort_by_file_name() {
            let folder = entry?.into_path();
            if folder.is_dir() {
                cases.push(
                    Self::load(&top, &folder).with_context(|| format!("{}/case.toml", folder.display()))?,
                );
            }
        }
        Ok(cases)
    }

    fn load(top: &Path, folder: &Path) -> Result<Self> {
        let case: Self = toml::from_str(&fs::read_to_string(folder.join("case.toml"))?)?;
        let is_empty = case.runs.is_empty() || case.systems.is_empty();
        ensure!(!is_empty, "the case would never run");
        Ok(Self {
            name: folder.strip_prefix(top)?.to_string_lossy().into_owned(),
            folder: folder.into(),
            uses_cxx: fs::read_dir(folder)?
                .flatten()
                .any(|entry| entry.path().extension() == Some("cc".as_ref())),
            ..case
        })
    }

    /// Does each run on `machine`, where the case's files are in `folder` and the loader is `loader`.
    pub fn check(&self, machine: &mut Machine, folder: &Path, loader: &str) -> Result<()> {
        let expand = |text: &str| text.replace("$CASE", &folder.to_string_lossy()).replace("$LOADER", loader);
        for run in &self.runs {
            machine.drop_caches()?;
            let command = run.command.as_deref().unwrap_or("./main");
            run.check(machine, command, folder, &expand).with_context(|| format!("`{command}`"))?;
        }
        Ok(())
    }
}

impl Run {
    fn job(&self, command: &str, folder: &Path, expand: &dyn Fn(&str) -> String) -> Result<Job> {
        let words = shlex::split(command).context("a quote is not closed")?;
        let words: Vec<String> = words.iter().map(|word| expand(word)).collect();
        let program = words.iter().position(|word| !word.contains('=')).context("no program is named")?;
        let (assignments, arguments) = words.split_at(program);
        let mut job = Job::new(arguments);
        if !assignments.iter().any(|assignment| assignment.starts_with("LD_LIBRARY_PATH=")) {
            job.environment.push(format!("LD_LIBRARY_PATH={}", folder.display()));
        }
        job.environment.extend_from_slice(assignments);
        let timeout = Some(Duration::from_secs(self.seconds.unwrap_or(30)));
        Ok(Job { folder: folder.join(&self.folder), user: self.user, timeout, ..job })
    }

    fn check(
        &self,
        machine: &mut Machine,
        command: &str,
        folder: &Path,
        expand: &dyn Fn(&str) -> String,
    ) -> Result<()> {
        let output = machine.run(&self.job(command, folder, expand)?)?;
        let (stdout, stderr) =
            (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        let mut faults = Vec::new();
        if output.status.code() != Some(self.status) {
            faults.push(format!("expected status {}, got {}", self.status, output.status));
        }
        let usual_stdout = if self.status == 0 { "ok\n" } else { "" };
        for (stream, text, whole, lines, usual) in [
            ("stdout", &stdout, &self.stdout, &self.stdout_lines, usual_stdout),
            ("stderr", &stderr, &self.stderr, &self.stderr_lines, ""),
        ] {
            let whole = expand(whole.as_deref().unwrap_or(if lines.is_empty() { usual } else { "**" }));
            if !pattern::matches(&whole, text) {
                faults.push(format!("expected {stream} {whole:?}"));
            }
            for wanted in lines.iter().map(|line| expand(line)) {
                if !text.lines().any(|line| pattern::matches(&wanted, line)) {
                    faults.push(format!("expected a line {wanted:?} on {stream}"));
                }
            }
        }
        ensure!(faults.is_empty(), "{}\nstdout: {stdout:.2000}\nstderr: {stderr:.2000}", faults.join("\n"));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(run: &str) -> Result<()> {
        let case: Case = toml::from_str(&format!("[[run]]\n{run}"))?;
        case.check(&mut xtask::guest_programs::host_machine()?, Path::new("/usr"), "loader")
    }

    #[test]
    fn each_expectation_can_fail() {
        check("command = 'echo ok'").unwrap();
        check("command = 'A=$CASE printenv A'\nstdout-lines = ['/u*']").unwrap();
        for (run, fault) in [
            ("command = 'true'", "expected stdout"),
            ("command = 'sh -c \"echo ok; exit 1\"'", "expected status 0"),
            ("command = 'sh -c \"echo ok; echo warning >&2\"'", "expected stderr"),
            ("command = 'echo ok'\nstderr-lines = ['x']", "expected a line"),
            ("command = 'echo ok'\nstduot = ''", "unknown field"),
        ] {
            let error = format!("{:#}", check(run).unwrap_err());
            assert!(error.contains(fault), "{error}");
        }
    }
}
