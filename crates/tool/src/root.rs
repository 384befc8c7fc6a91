//! The folder on the host behind a [`Rootfs`](crate::rootfs::Rootfs) that is no image. A *board path* starts at the root's own `/`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use anyhow::{Context, Result, bail, ensure};
use walkdir::WalkDir;
use xtensa_fdpic_image::host;

use crate::links::{self, Entry};

#[derive(Clone)]
pub struct Root {
    folder: PathBuf,
}

/// A regular file.
pub struct File {
    /// The board paths of its hard links, sorted; never empty.
    pub names: Vec<PathBuf>,
    pub metadata: fs::Metadata,
}

/// A file or folder that the user may not read.
pub struct Unreadable {
    pub path: PathBuf,
    pub cause: String,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} cannot be read ({})", self.path.display(), self.cause)
    }
}

impl File {
    pub fn path(&self) -> &Path {
        &self.names[0]
    }
}

impl Root {
    pub fn open(folder: &Path) -> Result<Self> {
        let real = fs::canonicalize(folder).with_context(|| format!("cannot open {}", folder.display()))?;
        ensure!(real.is_dir(), "{} is not a folder", folder.display());
        ensure!(
            host::HOLDS_ROOTS,
            "{} is a folder, which on this host cannot keep a root's links and modes: name its image",
            folder.display()
        );
        Ok(Self { folder: real })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Where a board path lies on the host. It must come from `resolve` or `files`, since the host
    /// would follow a symbolic link out of the root.
    pub fn on_host(&self, path: &Path) -> PathBuf {
        self.folder.join(path.strip_prefix("/").unwrap_or(path))
    }

    /// The board path of something that the user named by its path on the host, as a shell completes it.
    pub fn on_board(&self, on_host: &Path) -> Option<PathBuf> {
        let folder = std::path::absolute(on_host).ok()?.parent()?.canonicalize().ok()?;
        Some(Path::new("/").join(folder.strip_prefix(&self.folder).ok()?).join(on_host.file_name()?))
    }

    /// The host paths of a file's names, for `atomic::replace_linked`.
    pub fn host_names(&self, file: &File) -> Vec<PathBuf> {
        file.names.iter().map(|name| self.on_host(name)).collect()
    }

    /// The board path, free of symbolic links, of what `path` leads to. Neither an absolute link
    /// nor `..` leaves the root.
    pub fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        let resolved = self.resolve_new(path)?;
        fs::symlink_metadata(self.on_host(&resolved)).map(|_| resolved)
    }

    /// As `resolve`, for a file that need not exist yet.
    pub fn resolve_new(&self, path: &Path) -> io::Result<PathBuf> {
        links::follow(path, |step| self.entry(step))
    }

    pub(crate) fn entry(&self, path: &Path) -> io::Result<Entry> {
        let on_host = self.on_host(path);
        Ok(match fs::symlink_metadata(&on_host)?.file_type() {
            kind if kind.is_dir() => Entry::Folder,
            kind if kind.is_file() => Entry::File,
            kind if kind.is_symlink() => Entry::Link(fs::read_link(on_host)?),
            _ => Entry::Special,
        })
    }

    /// The contents of the regular file that `path` leads to.
    pub fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let on_host = self.on_host(&self.resolve(path)?);
        // Opening a pipe or one of the root's device nodes could block, or reach the host's device.
        if !fs::metadata(&on_host)?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        fs::read(on_host)
    }

    /// Every regular file once, sorted by path.
    pub fn files(&self) -> Result<Vec<File>> {
        let (files, unreadable) = self.readable_files();
        match unreadable.first() {
            Some(first) => bail!("in {}, {first}", self.folder.display()),
            None => Ok(files),
        }
    }

    /// As `files`, with what could not be listed beside them.
    pub(crate) fn readable_files(&self) -> (Vec<File>, Vec<Unreadable>) {
        let (mut files, mut unreadable) = (Vec::<File>::new(), Vec::new());
        let mut by_inode = HashMap::new();
        let on_board = |path: &Path| Path::new("/").join(path.strip_prefix(&self.folder).unwrap_or(path));
        for entry in WalkDir::new(&self.folder).sort_by_file_name() {
            match entry.and_then(|entry| Ok((on_board(entry.path()), entry.metadata()?))) {
                Ok((name, metadata)) if metadata.is_file() => {
                    let index = *by_inode.entry(host::status(&metadata).identity).or_insert(files.len());
                    match files.get_mut(index) {
                        Some(file) => file.names.push(name),
                        None => files.push(File { names: vec![name], metadata }),
                    }
                }
                Ok(_) => {}
                Err(error) => unreadable.push(Unreadable {
                    path: on_board(error.path().unwrap_or(&self.folder)),
                    cause: error.io_error().map_or_else(|| error.to_string(), ToString::to_string),
                }),
            }
        }
        (files, unreadable)
    }
}
