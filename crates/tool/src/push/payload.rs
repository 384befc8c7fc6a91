//! The host's files, as they are to be on the board.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use walkdir::WalkDir;
use xtensa_fdpic_image::{board_path, host, read_file};

use crate::add::Addition;
use crate::elf::Kind;
use crate::link::quote;
use crate::output::Output;
use crate::pack;

#[derive(Clone)]
pub struct Payload {
    pub source: PathBuf,
    pub path: String,
    pub contents: Vec<u8>,
    /// For a file that the board does not have yet.
    pub mode: u32,
}

/// Each regular file of the additions, with its place. Links are followed.
pub fn files_of(additions: &[Addition]) -> Result<Vec<(PathBuf, PathBuf)>> {
    let mut files = Vec::<(PathBuf, PathBuf)>::new();
    for Addition { source, path } in additions {
        ensure!(source.is_dir() || source.is_file(), "{} is neither a file nor a folder", source.display());
        for entry in WalkDir::new(source).follow_links(true).sort_by_file_name() {
            let entry = entry.with_context(|| format!("cannot read {}", source.display()))?;
            if entry.file_type().is_file() {
                let inside = entry.path().strip_prefix(source)?;
                let place = inside.iter().fold(path.clone(), board_path::join);
                ensure!(
                    files.iter().all(|(_, other)| *other != place),
                    "two files go to {}",
                    place.display()
                );
                files.push((entry.into_path(), place));
            }
        }
    }
    Ok(files)
}

impl Payload {
    pub fn new(source: &Path, path: &Path, contents: Vec<u8>, mode: u32) -> Result<Self> {
        let path = path.to_str().with_context(|| format!("{} is not UTF-8; give a PATH", path.display()))?;
        quote(path)?;
        Ok(Self { source: source.into(), path: path.into(), contents, mode })
    }

    pub fn read(source: &Path, path: &Path, strips: bool, output: &Output) -> Result<Self> {
        let status = fs::metadata(source).with_context(|| format!("cannot read {}", source.display()))?;
        let mut payload = Self::new(source, path, read_file(source)?, host::status(&status).mode & 0o777)?;
        let kind = Kind::of(&payload.contents);
        // Some hosts, archives and shared folders lose this bit.
        if payload.contents.starts_with(b"#!") || matches!(kind, Kind::Program { .. } | Kind::StaticProgram) {
            payload.mode |= (payload.mode & 0o444) >> 2;
        }
        if strips && (kind.is_linked() || kind == Kind::StaticProgram) {
            match pack::pack_proven(&payload.contents, Default::default()) {
                Ok(packed) => payload.contents = packed.unwrap_or(payload.contents),
                Err(error) => output.warn(format_args!("{} is not stripped: {error:#}", source.display())),
            }
        }
        Ok(payload)
    }

    pub fn is_elf(&self) -> bool {
        self.contents.starts_with(&object::elf::ELFMAG)
    }

    /// The usual slips: the host's own compiler, and a linker that has not finished.
    pub fn refuse_if_unfit(&self) -> Result<()> {
        match Kind::of(&self.contents) {
            Kind::Foreign { cause, .. } | Kind::Unusable { cause } if self.is_elf() => {
                bail!("{} {cause}; --force sends it all the same", self.source.display())
            }
            _ => Ok(()),
        }
    }
}
