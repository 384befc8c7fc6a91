//! What `install --undo` needs. It is kept outside the root, where it costs no flash.
//!
//! The folder holds `record.json` and a copy of each original. The record is written before the
//! root changes and removed after it is restored, so an interrupted run can be repeated.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::atomic;
use crate::root::Root;

const VERSION: u32 = 1;
const RECORD_NAME: &str = "record.json";
const FOLDER_SUFFIX: &str = ".xtensa-fdpic-undo";

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    files: Vec<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    /// On the board.
    pub path: PathBuf,
    /// The name of the copy; none if there was no file.
    original: Option<String>,
}

pub struct Record {
    folder: PathBuf,
    entries: Vec<Entry>,
}

impl Record {
    /// The record is empty if the folder does not exist yet.
    pub fn open(root: &Root, chosen: Option<&Path>) -> Result<Self> {
        let folder = match chosen {
            Some(folder) => std::path::absolute(folder)?,
            None => PathBuf::from([root.folder().as_os_str(), FOLDER_SUFFIX.as_ref()].join("".as_ref())),
        };
        let path = folder.join(RECORD_NAME);
        let entries = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            text => text.map_err(Into::into).and_then(|text| parse(&text)),
        };
        Ok(Self { entries: entries.with_context(|| format!("cannot read {}", path.display()))?, folder })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn has(&self, path: &Path) -> bool {
        self.entries.iter().any(|entry| entry.path == path)
    }

    pub fn original(&self, entry: &Entry) -> Result<Option<Vec<u8>>> {
        let read = |path: PathBuf| fs::read(&path).with_context(|| format!("cannot read {}", path.display()));
        entry.original.as_ref().map(|name| read(self.folder.join(name))).transpose()
    }

    /// Notes what is at `path` now, in place of whatever an earlier build of the root had there.
    pub fn keep(&mut self, path: &Path, contents: Option<&[u8]>) -> Result<()> {
        fs::create_dir_all(&self.folder).with_context(|| {
            format!("cannot make {}; use --undo-folder or --no-undo", self.folder.display())
        })?;
        let index = self.entries.iter().position(|entry| entry.path == path).unwrap_or(self.entries.len());
        let name = format!("{index}-{}", path.file_name().unwrap_or_default().display());
        if let Some(contents) = contents {
            atomic::create(&self.folder.join(&name), contents, 0o644)?;
        }
        let entry = Entry { path: path.into(), original: contents.map(|_| name) };
        match self.entries.get_mut(index) {
            Some(old) => *old = entry,
            None => self.entries.push(entry),
        }
        let text = serde_json::to_string_pretty(&Stored { version: VERSION, files: self.entries.clone() })?;
        atomic::create(&self.folder.join(RECORD_NAME), (text + "\n").as_bytes(), 0o644)
    }

    /// Leaves the folder if the user has put anything else in it.
    pub fn remove(self) -> Result<()> {
        let copies = self.entries.iter().filter_map(|entry| entry.original.as_deref());
        for path in [RECORD_NAME].into_iter().chain(copies).map(|name| self.folder.join(name)) {
            fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        }
        let _ = fs::remove_dir(&self.folder);
        Ok(())
    }
}

fn parse(text: &[u8]) -> Result<Vec<Entry>> {
    let Versioned { version } = serde_json::from_slice(text)?;
    ensure!(version == VERSION, "it has version {version}, and this xtensa-fdpic reads version {VERSION}");
    let Stored { files, .. } = serde_json::from_slice(text)?;
    for name in files.iter().filter_map(|entry| entry.original.as_deref()) {
        ensure!(!name.contains('/'), "the copy {name} is not in the same folder");
    }
    Ok(files)
}
