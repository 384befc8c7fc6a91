//! Our commands take turns at a port, by locks on files. `monitor` gives way to any other, which tells it afterwards
//! what the board printed meanwhile.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Result, ensure};
use sha2::{Digest, Sha256};

use crate::output::Output;

/// In the home folder. Its number is raised when the files below change their meaning.
const FOLDER: &str = ".cache/xtensa-fdpic/ports-1";
/// Locked by whoever has the port.
const TURN: &str = "turn";
/// Locked by whoever is next.
const QUEUE: &str = "queue";
/// Locked for as long as a monitor runs.
const MONITOR: &str = "monitor";
const OVERHEARD: &str = "overheard";
const WAIT_IN_SILENCE: Duration = Duration::from_secs(3);

/// One port's files. Without a home to keep them in, the port is simply not shared.
#[derive(Clone)]
struct Files(Option<PathBuf>);

impl Files {
    fn of(port: &Path) -> Self {
        let port = port.canonicalize().unwrap_or_else(|_| port.into());
        let name = hex::encode(&Sha256::digest(port.as_os_str().as_encoded_bytes())[..8]);
        let folder = env::home_dir().map(|home| home.join(FOLDER).join(name));
        Self(folder.filter(|folder| fs::create_dir_all(folder).is_ok()))
    }

    fn open(&self, name: &str) -> Option<File> {
        File::options().create(true).read(true).append(true).open(self.0.as_ref()?.join(name)).ok()
    }

    fn is_locked(&self, name: &str) -> bool {
        self.open(name).as_ref().is_some_and(is_anothers)
    }

    fn take_overheard(&self) -> Vec<u8> {
        let Some(path) = self.0.as_ref().map(|folder| folder.join(OVERHEARD)) else { return Vec::new() };
        let bytes = fs::read(&path).unwrap_or_default();
        let _ = fs::remove_file(path);
        bytes
    }
}

/// Locks it if it is not.
fn is_anothers(file: &File) -> bool {
    matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}

/// The port is ours until this is dropped.
pub struct Turn {
    files: Files,
    _lock: Option<File>,
}

impl Turn {
    pub fn take(port: &Path, output: &Output) -> Self {
        Self::wait(Files::of(port), || {
            output.warn(format_args!("waiting for another xtensa-fdpic to finish with {}", port.display()));
        })
    }

    fn wait(files: Files, when_long: impl FnOnce()) -> Self {
        let (start, mut when_long) = (Instant::now(), Some(when_long));
        let [_queue, lock] = [QUEUE, TURN].map(|name| {
            let file = files.open(name);
            while file.as_ref().is_some_and(is_anothers) {
                when_long.take_if(|_| start.elapsed() > WAIT_IN_SILENCE).into_iter().for_each(|tell| tell());
                thread::sleep(Duration::from_millis(10));
            }
            file
        });
        Self { files, _lock: lock }
    }

    /// Leaves the board's output for the monitor, if one is waiting.
    pub fn pass_on(&self, overheard: &[u8]) {
        if let Some(mut file) = self.files.is_locked(MONITOR).then(|| self.files.open(OVERHEARD)).flatten() {
            let _ = file.write_all(overheard);
        }
    }
}

/// The monitor's side.
pub struct Listener {
    files: Files,
    turn: Option<Turn>,
    _lock: Option<File>,
}

impl Listener {
    pub fn new(port: &Path) -> Result<Self> {
        let files = Files::of(port);
        let lock = files.open(MONITOR);
        ensure!(!lock.as_ref().is_some_and(is_anothers), "another monitor has {}", port.display());
        files.take_overheard();
        Ok(Self { files, turn: None, _lock: lock })
    }

    pub fn is_in_the_way(&self) -> bool {
        self.files.is_locked(QUEUE)
    }

    pub fn give_way(&mut self) {
        self.turn = None;
    }

    /// Waits for the port, and returns what the board printed while others had it.
    pub fn come_back(&mut self) -> Vec<u8> {
        self.turn = Some(Turn::wait(self.files.clone(), || ()));
        self.files.take_overheard()
    }
}
