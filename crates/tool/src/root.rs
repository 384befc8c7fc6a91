//! A root folder, seen as the board sees it. A *board path* starts at the root's own `/`.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

/// Linux's MAXSYMLINKS.
const MOST_LINKS: usize = 40;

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

impl File {
    pub fn path(&self) -> &Path {
        &self.names[0]
    }
}

impl Root {
    pub fn open(folder: &Path) -> Result<Self> {
        let real = fs::canonicalize(folder).with_context(|| format!("cannot open {}", folder.display()))?;
        ensure!(real.is_dir(), "{} is not a folder: unpack the image first", folder.display());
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
        let mut resolved = PathBuf::from("/");
        let mut pending = steps_backwards(path);
        let mut links = 0;
        while let Some(step) = pending.pop() {
            if step == ".." {
                resolved.pop();
                continue;
            }
            resolved.push(step);
            let on_host = self.on_host(&resolved);
            let metadata = match fs::symlink_metadata(&on_host) {
                Err(error) if error.kind() == ErrorKind::NotFound && pending.is_empty() => break,
                metadata => metadata?,
            };
            if metadata.is_symlink() {
                links += 1;
                if links > MOST_LINKS {
                    return Err(io::Error::new(ErrorKind::TooManyLinks, "too many levels of symbolic links"));
                }
                let target = fs::read_link(&on_host)?;
                resolved.pop();
                if target.is_absolute() {
                    resolved = PathBuf::from("/");
                }
                pending.extend(steps_backwards(&target));
            } else if !metadata.is_dir() && !pending.is_empty() {
                return Err(ErrorKind::NotADirectory.into());
            }
        }
        Ok(resolved)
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
        let mut files: Vec<File> = Vec::new();
        let mut by_inode = HashMap::new();
        for entry in WalkDir::new(&self.folder).sort_by_file_name() {
            let entry = entry?;
            if !entry.file_type().is_file() {
                continue;
            }
            let metadata = entry.metadata()?;
            let name = Path::new("/").join(entry.path().strip_prefix(&self.folder)?);
            let index = *by_inode.entry((metadata.dev(), metadata.ino())).or_insert(files.len());
            match files.get_mut(index) {
                Some(file) => file.names.push(name),
                None => files.push(File { names: vec![name], metadata }),
            }
        }
        Ok(files)
    }
}

fn steps_backwards(path: &Path) -> Vec<OsString> {
    path.components()
        .rev()
        .filter(|step| matches!(step, Component::Normal(_) | Component::ParentDir))
        .map(|step| step.as_os_str().to_owned())
        .collect()
}
