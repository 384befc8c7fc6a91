//! Slow builds, kept outside the checkout and keyed by their inputs.
//!
//! A step's result is the folder `v1/NAME-HASH`. It is built where it stays, since build systems record
//! their prefix, and counts only once `NAME-HASH.done` stands beside it.

use crate::process::{self, project_root};
use anyhow::{Context, Result, anyhow};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use sha2::{Digest, Sha256};
use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{env, thread};

const LAYOUT_VERSION: &str = "v1";
const LOG_LINES_SHOWN: usize = 30;

/// Variables of the user's shell that would steer a configure script or make.
const BUILD_VARIABLES: &str = "AR ARCH AS CC CFLAGS CONFIG_SITE CPATH CPP CPPFLAGS CROSS_COMPILE CXX CXXFLAGS \
                               C_INCLUDE_PATH CPLUS_INCLUDE_PATH DESTDIR LD LDFLAGS LIBRARY_PATH MAKELEVEL";

/// One spinner for each step under way.
static SPINNERS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A hash of everything that a step's result depends on.
#[derive(Clone, Default)]
pub struct Key(Sha256);

impl Key {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a string, or any other bytes.
    pub fn text(mut self, text: impl AsRef<[u8]>) -> Self {
        self.0.update((text.as_ref().len() as u64).to_le_bytes());
        self.0.update(text);
        self
    }

    /// Adds a file's contents. A relative path starts at the top of the checkout.
    pub fn file(self, path: impl AsRef<Path>) -> Result<Self> {
        let path = project_root().join(path);
        Ok(self.text(fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?))
    }

    pub fn files(self, paths: &[&str]) -> Result<Self> {
        paths.iter().try_fold(self, Self::file)
    }

    /// Adds another step's key, given the folder that [`step`] returned for it.
    pub fn step(self, folder: &Path) -> Self {
        self.text(folder.file_name().unwrap_or_default().as_encoded_bytes())
    }

    pub fn hex(&self) -> String {
        self.0.clone().finalize()[..8].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// A step that is being built.
pub struct Job {
    /// The empty folder that the result goes into.
    pub out: PathBuf,
    /// An empty folder that is removed afterwards.
    pub scratch: PathBuf,
    log: File,
    lock: File,
}

impl Job {
    /// Runs `command` with its output in the log, by default in the scratch folder. Make uses every core.
    pub fn run(&self, command: &mut Command) -> Result<()> {
        if command.get_current_dir().is_none() {
            command.current_dir(&self.scratch);
        }
        for name in BUILD_VARIABLES.split_whitespace() {
            if !command.get_envs().any(|(set, _)| set == name) {
                command.env_remove(name);
            }
        }
        command.env("MAKEFLAGS", format!("-j{}", thread::available_parallelism()?)).env("LC_ALL", "C");
        // configure and libtool would choose bash, which takes several times as long to start.
        command.env("CONFIG_SHELL", "/bin/sh");
        // The empty lock file as stdin: a build that outlives us still holds the lock.
        command.stdin(self.lock.try_clone()?);
        process::run(command.stdout(self.log.try_clone()?).stderr(self.log.try_clone()?))
    }
}

/// The folder that holds every cached build.
pub fn root() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let user_cache = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let root = variable("XTENSA_FDPIC_CACHE")
        .or_else(|| Some(user_cache()?.join("xtensa-fdpic")))
        .context("no place for the cache: set XTENSA_FDPIC_CACHE or HOME")?;
    Ok(std::path::absolute(root)?.join(LAYOUT_VERSION))
}

/// Returns the folder that `build` makes from `inputs`, building it only if the cache lacks it.
pub fn step(name: &str, inputs: &Key, build: impl FnOnce(&Job) -> Result<()>) -> Result<PathBuf> {
    step_in(&root()?, name, inputs, build).with_context(|| format!("cannot build {name}"))
}

fn step_in(root: &Path, name: &str, inputs: &Key, build: impl FnOnce(&Job) -> Result<()>) -> Result<PathBuf> {
    let beside = |suffix| root.join(format!("{name}-{}{suffix}", inputs.hex()));
    let (out, done, log) = (beside(""), beside(".done"), beside(".log"));
    let is_built = || done.exists() && out.exists();
    if is_built() {
        return Ok(out);
    }
    fs::create_dir_all(root).with_context(|| format!("cannot create {}", root.display()))?;
    let lock = lock(&beside(".lock"), name)?;
    if is_built() {
        return Ok(out);
    }

    if done.exists() {
        fs::remove_file(&done)?;
    }
    let job = Job { out: out.clone(), scratch: beside(".scratch"), log: File::create(&log)?, lock };
    for folder in [&job.out, &job.scratch] {
        remove_folder(folder)?;
        fs::create_dir(folder)?;
    }
    let started = Instant::now();
    let progress = show_progress(format!("Building {name}"));
    let result = build(&job);
    progress.finish_and_clear();
    let cleaned = remove_folder(&job.scratch);
    result.map_err(|error| anyhow!("{error:#}\n{}\nThe whole log is {}", tail(&log), log.display()))?;
    cleaned?;
    File::create(&done)?;
    SPINNERS.suspend(|| eprintln!("Built {name} in {} s", started.elapsed().as_secs()));
    Ok(out)
}

fn lock(path: &Path, name: &str) -> Result<File> {
    let file = File::options().read(true).append(true).create(true).open(path);
    let file = file.with_context(|| format!("cannot open {}", path.display()))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            let progress = show_progress(format!("Waiting for another build of {name}"));
            file.lock()?;
            progress.finish_and_clear();
        }
        other => other?,
    }
    Ok(file)
}

fn show_progress(message: String) -> ProgressBar {
    if !std::io::stderr().is_terminal() {
        eprintln!("{message}");
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = SPINNERS.add(ProgressBar::new_spinner().with_style(style).with_message(message));
    spinner.enable_steady_tick(Duration::from_millis(200));
    spinner
}

fn remove_folder(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other.with_context(|| format!("cannot remove {}", folder.display())),
    }
}

fn tail(log: &Path) -> String {
    let bytes = fs::read(log).unwrap_or_default();
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<&str> = text.lines().collect();
    lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::{AtomicU32, Ordering};

    #[test]
    fn concurrent_callers_build_once() {
        let root = tempfile::tempdir().unwrap();
        let builds = AtomicU32::new(0);
        let build = |job: &Job| {
            builds.fetch_add(1, Ordering::Relaxed);
            job.run(Command::new("sh").args(["-c", "sleep 0.1; touch $0/result"]).arg(&job.out))
        };
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    assert!(step_in(root.path(), "a", &Key::new(), build).unwrap().join("result").exists());
                });
            }
        });
        assert_eq!(builds.into_inner(), 1);
    }

    #[test]
    fn a_failed_build_shows_its_log_and_starts_afresh() {
        let root = tempfile::tempdir().unwrap();
        let fail = |job: &Job| {
            fs::write(job.out.join("half"), "")?;
            job.run(Command::new("sh").args(["-c", "echo $((6 * 7)) errors; false"]))
        };
        let error = step_in(root.path(), "a", &Key::new(), fail).unwrap_err();
        assert!(error.to_string().contains("42 errors"), "{error}");

        let out = step_in(root.path(), "a", &Key::new(), |_| Ok(())).unwrap();
        assert!(!out.join("half").exists());
        assert!(!out.with_extension("scratch").exists());
    }

    #[test]
    fn a_key_keeps_its_parts_apart_and_ignores_where_the_cache_is() {
        assert_ne!(Key::new().text("ab").text("c").hex(), Key::new().text("a").text("bc").hex());
        assert_eq!(Key::new().step(Path::new("/x/a-1")).hex(), Key::new().step(Path::new("/y/a-1")).hex());
        assert_ne!(Key::new().step(Path::new("/x/a-1")).hex(), Key::new().step(Path::new("/x/a-2")).hex());
    }
}
