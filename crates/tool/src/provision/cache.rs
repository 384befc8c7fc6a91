//! Slow builds, kept in the user's cache and keyed by their inputs.
//!
//! A step's result is the folder `v1/NAME-HASH`. It is built where it stays, since build systems record
//! their prefix, and counts only once `NAME-HASH.done` stands beside it.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;
use std::{env, thread};

use anyhow::{Context, Result, anyhow, bail, ensure};
use sha2::{Digest, Sha256};

use super::progress;
use crate::process::{self, Interruption};

const LAYOUT_VERSION: &str = "v1";
const LOG_LINES_SHOWN: usize = 30;

/// Variables of the user's shell that would steer a configure script or make.
const BUILD_VARIABLES: &str = "AR ARCH AS CC CFLAGS CONFIG_SITE CPATH CPP CPPFLAGS CROSS_COMPILE CXX CXXFLAGS \
                               C_INCLUDE_PATH CPLUS_INCLUDE_PATH DESTDIR LD LDFLAGS LIBRARY_PATH MAKELEVEL";

/// A build that fails with less than this left has failed for that reason.
const FULL_DISK: u64 = 8 << 20;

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

    /// Adds a file's contents.
    pub fn file(self, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Ok(self.text(fs::read(path).with_context(|| format!("cannot read {}", path.display()))?))
    }

    pub fn files(self, folder: &Path, names: &[&str]) -> Result<Self> {
        names.iter().try_fold(self, |key, name| key.file(folder.join(name)))
    }

    /// Adds another step's key, given the folder that [`step`] returned for it.
    pub fn step(self, folder: &Path) -> Self {
        self.text(folder.file_name().unwrap_or_default().as_encoded_bytes())
    }

    pub fn hex(&self) -> String {
        hex::encode(&self.0.clone().finalize()[..8])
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

/// Where source archives are kept, and where a user may put them.
pub fn downloads() -> Result<PathBuf> {
    Ok(root()?.with_file_name("downloads"))
}

/// Returns the folder that `build` makes from `inputs`, building it only if the cache lacks it.
pub fn step(name: &str, inputs: &Key, build: impl FnOnce(&Job) -> Result<()>) -> Result<PathBuf> {
    Step::new(name, inputs.clone()).build(&root()?, build)
}

pub struct Step {
    name: String,
    pub key: Key,
    /// About how many lines its log will have, which shows how far it is.
    pub log_lines: Option<u64>,
    /// The bytes of disk that it needs at its peak.
    pub room: u64,
}

impl Step {
    pub fn new(name: &str, key: Key) -> Self {
        Self { name: name.into(), key, log_lines: None, room: 0 }
    }

    fn path(&self, root: &Path, suffix: &str) -> PathBuf {
        root.join(format!("{}-{}{suffix}", self.name, self.key.hex()))
    }

    /// `None` unless it has been built.
    pub fn result(&self, root: &Path) -> Option<PathBuf> {
        Some(self.path(root, "")).filter(|out| self.path(root, ".done").exists() && out.exists())
    }

    pub fn build(&self, root: &Path, build: impl FnOnce(&Job) -> Result<()>) -> Result<PathBuf> {
        let alone = || {
            create_folder(root)?;
            let lock = lock(&self.path(root, ".lock"), &self.name)?;
            self.result(root).map_or_else(|| self.build_afresh(root, lock, build), Ok)
        };
        self.result(root).map_or_else(alone, Ok).with_context(|| format!("cannot build {}", self.name))
    }

    fn build_afresh(
        &self,
        root: &Path,
        lock: File,
        build: impl FnOnce(&Job) -> Result<()>,
    ) -> Result<PathBuf> {
        let [out, scratch, done, log] = ["", ".scratch", ".done", ".log"].map(|end| self.path(root, end));
        if done.exists() {
            fs::remove_file(&done)?;
        }
        [&out, &scratch].into_iter().try_for_each(|folder| remove_folder(folder))?;
        require_room(root, self.room)?;
        [&out, &scratch].into_iter().try_for_each(|folder| create_folder(folder))?;
        let job = Job { out, scratch, log: File::create(&log)?, lock };

        let lines =
            || fs::read(&log).unwrap_or_default().iter().filter(|byte| **byte == b'\n').count() as u64;
        let percent = || self.log_lines.map(|expected| lines() * 100 / expected);
        let (started, interruption) = (Instant::now(), Interruption::defer()?);
        let result = progress::during(&format!("Building {}", self.name), percent, || build(&job));
        let is_disk_full = free_bytes(root) < FULL_DISK;
        let cleaned = remove_folder(&job.scratch);
        if let Err(error) = result {
            remove_folder(&job.out)?;
            ensure!(!interruption.has_come(), "it was interrupted. The next try starts it afresh");
            if is_disk_full {
                bail!("the disk that holds {} is full. {MAKE_ROOM}", root.display());
            }
            return Err(anyhow!("{error:#}\n{}\nThe whole log is {}", tail(&log), log.display()));
        }
        cleaned?;
        File::create(&done)?;
        progress::say(&format!("Built {} in {} s", self.name, started.elapsed().as_secs()));
        ensure!(!interruption.has_come(), "interrupted");
        Ok(job.out)
    }
}

const MAKE_ROOM: &str = "Make room, or set XTENSA_FDPIC_CACHE to a folder on another disk, and try again";

fn free_bytes(folder: &Path) -> u64 {
    rustix::fs::statvfs(folder).map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

pub(super) fn require_room(folder: &Path, bytes: u64) -> Result<()> {
    let (free, needed) = (free_bytes(folder), bytes.div_ceil(1 << 20));
    ensure!(
        free >= bytes,
        "the disk that holds {} has {} MiB free, and this needs {needed} MiB. {MAKE_ROOM}",
        folder.display(),
        free >> 20
    );
    Ok(())
}

pub(super) fn create_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))
}

pub(super) fn lock(path: &Path, name: &str) -> Result<File> {
    let file = File::options().read(true).append(true).create(true).open(path);
    let file = file.with_context(|| format!("cannot open {}", path.display()))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            progress::during(&format!("Waiting for another job that makes {name}"), || None, || file.lock())?;
        }
        other => other?,
    }
    Ok(file)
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
                    assert!(
                        Step::new("a", Key::new()).build(root.path(), build).unwrap().join("result").exists()
                    );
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
        let error = Step::new("a", Key::new()).build(root.path(), fail).unwrap_err();
        assert!(format!("{error:#}").contains("42 errors"), "{error:#}");

        let out = Step::new("a", Key::new()).build(root.path(), |_| Ok(())).unwrap();
        assert!(!out.join("half").exists());
        assert!(!out.with_extension("scratch").exists());
    }

    #[test]
    fn a_build_that_would_fill_the_disk_does_not_start() {
        let root = tempfile::tempdir().unwrap();
        let step = Step { room: 1 << 60, ..Step::new("a", Key::new()) };
        let error = format!("{:#}", step.build(root.path(), |_| panic!("it started")).unwrap_err());
        assert!(
            error.contains("this needs 1099511627776 MiB") && error.contains("XTENSA_FDPIC_CACHE"),
            "{error}"
        );
    }

    #[test]
    fn a_key_keeps_its_parts_apart_and_ignores_where_the_cache_is() {
        assert_ne!(Key::new().text("ab").text("c").hex(), Key::new().text("a").text("bc").hex());
        assert_eq!(Key::new().step(Path::new("/x/a-1")).hex(), Key::new().step(Path::new("/y/a-1")).hex());
        assert_ne!(Key::new().step(Path::new("/x/a-1")).hex(), Key::new().step(Path::new("/x/a-2")).hex());
    }
}
