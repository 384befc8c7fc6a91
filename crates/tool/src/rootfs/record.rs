//! What `install --undo` needs. It is kept beside the root or the image, where it costs no flash.
//!
//! The folder holds `record.json` and a copy of each original. For a root that is a folder, the record is saved before
//! the root changes and removed after it is restored, so an interrupted run can be repeated. For an image it goes along
//! to each new image that is made of it.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::atomic;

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

#[derive(Serialize, Deserialize)]
struct Entry {
    /// On the board.
    path: PathBuf,
    /// The name of the copy; none if there was no file.
    original: Option<String>,
}

#[derive(Default)]
pub struct Record {
    /// Each path on the board, and what was there.
    originals: Vec<(PathBuf, Option<Vec<u8>>)>,
}

impl Record {
    /// The usual place of the record for a root or an image, which need not exist yet.
    pub fn folder_for(root: &Path) -> PathBuf {
        let real = root.canonicalize().unwrap_or_else(|_| root.components().collect());
        [real.as_os_str(), FOLDER_SUFFIX.as_ref()].join("".as_ref()).into()
    }

    /// The record is empty if the folder does not exist.
    pub fn read(folder: &Path) -> Result<Self> {
        let read = |path: PathBuf| fs::read(&path).with_context(|| format!("cannot read {}", path.display()));
        let with_copy =
            |entry: Entry| Ok((entry.path, entry.original.map(|name| read(folder.join(name))).transpose()?));
        Ok(Self { originals: entries_in(folder)?.into_iter().map(with_copy).collect::<Result<_>>()? })
    }

    pub fn originals(&self) -> &[(PathBuf, Option<Vec<u8>>)] {
        &self.originals
    }

    pub fn has(&self, path: &Path) -> bool {
        self.originals.iter().any(|(own, _)| own == path)
    }

    /// Notes what is at `path` now, in place of whatever an earlier build of the root had there.
    pub fn keep(&mut self, path: &Path, contents: Option<&[u8]>) {
        let entry = (path.into(), contents.map(Into::into));
        match self.originals.iter_mut().find(|(own, _)| own == path) {
            Some(old) => *old = entry,
            None => self.originals.push(entry),
        }
    }

    /// An empty record removes the one that is there, and its folder unless the user has put anything else in it.
    pub fn save(&self, folder: &Path) -> Result<()> {
        if self.originals.is_empty() {
            return remove(folder);
        }
        if Self::read(folder).is_ok_and(|old| old.originals == self.originals) {
            return Ok(());
        }
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot make {}; use --undo-folder or --no-undo", folder.display()))?;
        let mut files = Vec::new();
        for (index, (path, contents)) in self.originals.iter().enumerate() {
            let name = format!("{index}-{}", path.file_name().unwrap_or_default().display());
            contents.iter().try_for_each(|contents| atomic::create(&folder.join(&name), contents, 0o644))?;
            files.push(Entry { path: path.clone(), original: contents.as_ref().map(|_| name) });
        }
        let text = serde_json::to_string_pretty(&Stored { version: VERSION, files })?;
        atomic::create(&folder.join(RECORD_NAME), (text + "\n").as_bytes(), 0o644)
    }
}

fn remove(folder: &Path) -> Result<()> {
    let entries = entries_in(folder)?;
    if entries.is_empty() {
        return Ok(());
    }
    let copies = entries.iter().filter_map(|entry| entry.original.as_deref());
    for path in [RECORD_NAME].into_iter().chain(copies).map(|name| folder.join(name)) {
        fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
    }
    let _ = fs::remove_dir(folder);
    Ok(())
}

fn entries_in(folder: &Path) -> Result<Vec<Entry>> {
    let path = folder.join(RECORD_NAME);
    let entries = match fs::read(&path) {
        Err(error) if [ErrorKind::NotFound, ErrorKind::InvalidFilename].contains(&error.kind()) => {
            Ok(Vec::new())
        }
        text => text.map_err(Into::into).and_then(|text| parse(&text)),
    };
    entries.with_context(|| format!("cannot read {}", path.display()))
}

fn parse(text: &[u8]) -> Result<Vec<Entry>> {
    let Versioned { version } = serde_json::from_slice(text)?;
    ensure!(version == VERSION, "it has version {version}, and this xtensa-fdpic reads version {VERSION}");
    let Stored { files, .. } = serde_json::from_slice(text)?;
    for name in files.iter().filter_map(|entry| entry.original.as_deref()) {
        ensure!(
            Path::new(name).file_name() == Some(name.as_ref()),
            "the copy {name} is not in the same folder"
        );
    }
    Ok(files)
}
