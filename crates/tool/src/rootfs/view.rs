//! A root and what is mounted over it, as one tree of names.

use std::fs;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use anyhow::{Context, Result};
use tempfile::TempDir;
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{Content, Node, RootImage, Volume, board_path};

use super::mount::{Mount, Mounts, Unread};
use super::status::{File, Status};
use crate::links::{self, Entry};
use crate::root::Root;

/// Its clones are the same root. An image is changed only in memory.
#[derive(Clone)]
pub struct Rootfs {
    pub(super) name: PathBuf,
    pub(super) store: Arc<Store>,
    /// The folder that it was named by, if that holds a flash's parts.
    pub(super) parts: Option<Arc<Parts>>,
    /// The partition and the table that the user has named.
    pub(super) partition: Option<String>,
    pub(super) table: Option<PathBuf>,
    pub(super) mounts: Mounts,
    /// Known if it is to run under another kernel than the one that came with it.
    pub(super) has_old_kernel: Option<bool>,
}

pub(super) enum Store {
    /// With the temporary folder that it is in, if we made it.
    Folder(Root, Option<TempDir>),
    Image(Box<RwLock<RootImage>>),
}

impl Rootfs {
    pub(super) fn new(name: &Path, store: Store) -> Self {
        let mounts = Mounts::default();
        Self {
            name: name.into(),
            store: store.into(),
            parts: None,
            partition: None,
            table: None,
            mounts,
            has_old_kernel: None,
        }
    }

    /// Only what the root itself holds.
    pub fn unmounted(&self) -> Self {
        Self { mounts: Mounts::default(), ..self.clone() }
    }

    pub(crate) fn mounts(&self) -> impl Iterator<Item = &Mount> {
        self.mounts.read.iter().map(|mount| &**mount)
    }

    /// `None` if the root itself holds this path, which is free of links.
    pub(crate) fn mount_of(&self, path: &Path) -> Option<&Mount> {
        self.mounts.holding(path).map(|(mount, _)| mount)
    }

    pub(crate) fn unread(&self) -> &[Unread] {
        &self.mounts.unread
    }

    /// Where the board mounts what does not last, such as tmpfs.
    pub(crate) fn places_in_ram(&self) -> &[PathBuf] {
        &self.mounts.in_ram
    }

    /// Asks the file system that holds a path, unless that is a folder on the host.
    pub(crate) fn ask_volume<T>(&self, path: &Path, ask: impl FnOnce(&Volume) -> T) -> Option<T> {
        match self.mount_of(path) {
            Some(mount) => Some(ask(&mount.volume())),
            None => self.image().map(|image| ask(&image.volume)),
        }
    }

    /// As the user gave it.
    pub fn name(&self) -> std::path::Display<'_> {
        self.name.display()
    }

    /// The file or folder that the user named.
    pub fn path(&self) -> &Path {
        &self.name
    }

    pub fn parts(&self) -> Option<&Parts> {
        self.parts.as_deref()
    }

    /// Where a file of a root that is a folder lies on the host, or would lie. Links are followed as on the board.
    pub fn host_path(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let (path, folder) =
            (path.as_ref(), self.folder().with_context(|| format!("{} is an image", self.name()))?);
        Ok(folder.on_host(&self.resolve_new(path).with_context(|| path.display().to_string())?))
    }

    pub fn folder(&self) -> Option<&Root> {
        if let Store::Folder(root, _) = &*self.store { Some(root) } else { None }
    }

    pub fn image(&self) -> Option<RwLockReadGuard<'_, RootImage>> {
        let Store::Image(image) = &*self.store else { return None };
        Some(image.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// The board path of something that the user named by its path on the host, as a shell completes it.
    pub fn on_board(&self, on_host: &Path) -> Option<PathBuf> {
        self.folder()?.on_board(on_host)
    }

    /// Does one thing or the other with a path that is free of links, by where that lies.
    pub(super) fn access<T>(
        &self,
        path: &Path,
        in_memory: impl FnOnce(&Node) -> io::Result<T>,
        on_host: impl FnOnce(&Root) -> io::Result<T>,
    ) -> io::Result<T> {
        let within = |tree: &Node, path: &Path| {
            in_memory(tree.find(path).ok_or_else(|| io::Error::new(ErrorKind::NotFound, "no such file"))?)
        };
        match (self.mounts.holding(path), &*self.store) {
            (Some((mount, inside)), _) => within(&mount.volume().root, inside),
            (None, Store::Image(image)) => {
                within(&image.read().unwrap_or_else(PoisonError::into_inner).volume.root, path)
            }
            (None, Store::Folder(root, _)) => on_host(root),
        }
    }

    pub(crate) fn entry(&self, path: &Path) -> io::Result<Entry> {
        let of_node = |node: &Node| match &node.content {
            Content::Folder(_) => Entry::Folder,
            Content::File(..) => Entry::File,
            Content::Link(target) => Entry::Link(board_path::from_bytes(target)),
            Content::Special(_) => Entry::Special,
        };
        self.access(path, |node| Ok(of_node(node)), |root| root.entry(path))
    }

    /// The path, free of symbolic links, of what `path` leads to.
    pub fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        let resolved = self.resolve_new(path)?;
        self.entry(&resolved).map(|_| resolved)
    }

    /// As `resolve`, for a file that need not exist yet.
    pub fn resolve_new(&self, path: &Path) -> io::Result<PathBuf> {
        links::follow(path, |step| self.entry(step))
    }

    pub fn is_file(&self, path: &Path) -> bool {
        self.resolve(path).and_then(|path| self.entry(&path)).is_ok_and(|entry| entry == Entry::File)
    }

    pub fn is_folder(&self, path: &Path) -> bool {
        self.resolve(path).and_then(|path| self.entry(&path)).is_ok_and(|entry| entry == Entry::Folder)
    }

    pub fn status(&self, path: &Path) -> io::Result<Status> {
        let path = self.resolve(path)?;
        let on_host = |root: &Root| Ok(Status::on_host(&fs::metadata(root.on_host(&path))?));
        self.access(&path, |node| Ok(Status::of(node)), on_host)
    }

    /// The mode, user and group of a regular file, whose path is free of links.
    pub(crate) fn owner_of_file(&self, path: &Path) -> Option<(u32, u32, u32)> {
        let on_host = |_: &Root| Ok((self.status(path)?.mode, 0, 0));
        (self.entry(path).ok()? == Entry::File)
            .then(|| self.access(path, |it| Ok((it.mode, it.user, it.group)), on_host).ok())?
    }

    /// The contents of the regular file that `path` leads to.
    pub fn read(&self, path: &Path) -> io::Result<Arc<[u8]>> {
        let path = self.resolve(path)?;
        self.access(&path, contents, |root| Ok(root.read(&path)?.into()))
    }

    /// Reads no more than the start of any other file.
    pub fn read_if_elf(&self, file: &File) -> io::Result<Option<Arc<[u8]>>> {
        const MAGIC: &[u8] = &object::elf::ELFMAG;
        let on_host = |root: &Root| {
            let (mut file, mut bytes) = (fs::File::open(root.on_host(file.path()))?, Vec::new());
            file.by_ref().take(MAGIC.len() as u64).read_to_end(&mut bytes)?;
            if bytes == MAGIC {
                file.read_to_end(&mut bytes)?;
            }
            Ok(bytes.into())
        };
        Ok(Some(self.access(file.path(), contents, on_host)?).filter(|bytes| bytes.starts_with(MAGIC)))
    }
}

fn contents(node: &Node) -> io::Result<Arc<[u8]>> {
    match &node.content {
        Content::File(bytes, _) => Ok(bytes.clone()),
        _ => Err(io::Error::other("not a regular file")),
    }
}
