//! Changes to a root: on the disk for a folder, and in memory for an image.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::{Content, Node, Storage, Volume, board_path, folder, host};

use super::status::File;
use super::view::{Rootfs, Store};
use crate::atomic;
use crate::links::Entry;
use crate::root::Root;

const NEW_FILE_MODE: u32 = 0o100755;

impl Rootfs {
    /// Gives a file new contents under all its names. Its mode, its owner and how it is stored stay.
    pub fn replace(&self, file: &File, contents: &[u8]) -> Result<()> {
        if let Some(root) = self.folder_holding(file.path()) {
            return atomic::replace_linked(
                &Vec::from_iter(file.names.iter().map(|name| root.on_host(name))),
                contents,
            );
        }
        let contents = Arc::<[u8]>::from(contents);
        file.names.iter().try_for_each(|name| {
            self.change(name, |node| match &mut node.content {
                Content::File(bytes, _) => Some(std::mem::replace(bytes, contents.clone())),
                _ => None,
            })
        })
    }

    /// As `replace`, by a path that is free of links. Mere copies of the file stay as they are.
    pub(crate) fn rewrite(&self, path: &Path, contents: &[u8]) -> Result<()> {
        let file = self.files().0.into_iter().find(|file| file.names.iter().any(|name| name == path));
        let mut file = file.with_context(|| format!("cannot list the folder of {}", path.display()))?;
        if self.shares_copies(path) {
            file.names = vec![path.into()];
        }
        self.replace(&file, contents)
    }

    /// Adds a program, at a path that is free of links. In an image it is root's, and runs in place if any does.
    pub fn create(&self, path: &Path, contents: &[u8]) -> Result<()> {
        if let Some(root) = self.folder_holding(path) {
            return atomic::create(&root.on_host(path), contents, NEW_FILE_MODE & 0o777);
        }
        self.put(
            path,
            Node {
                mode: NEW_FILE_MODE,
                user: 0,
                group: 0,
                content: Content::File(contents.into(), Storage::InPlace),
            },
        )
    }

    /// Makes `path` a program with these contents, whatever it was, and makes the folders on the way to it.
    pub fn write(&self, path: impl AsRef<Path>, contents: &[u8]) -> Result<()> {
        self.create(&self.place_for(path.as_ref())?, contents)
    }

    /// As `write`, for a symbolic link.
    pub fn link(&self, path: impl AsRef<Path>, target: &Path) -> Result<()> {
        let content = Content::Link(board_path::bytes(target).into());
        self.put(&self.place_for(path.as_ref())?, Node { mode: 0o120777, user: 0, group: 0, content })
    }

    /// Copies a file or a whole folder of the host to `destination`, with its modes and the links inside it.
    /// Device nodes and the like are left out.
    pub fn add(&self, source: &Path, destination: impl AsRef<Path>) -> Result<()> {
        let real = source.canonicalize().with_context(|| format!("cannot read {}", source.display()))?;
        let (tree, mut result) = (folder::gather(&real, None)?, Ok(()));
        tree.walk(destination.as_ref(), &mut |path, node| {
            if result.is_ok() {
                result = self
                    .add_node(path, node)
                    .with_context(|| format!("cannot add {} as {}", source.display(), path.display()));
            }
        });
        result
    }

    /// Adds one file, link or folder, without what that holds.
    pub(crate) fn add_node(&self, path: &Path, node: &Node) -> Result<()> {
        match &node.content {
            Content::Folder(_) => self.make_folder(path).map(drop),
            Content::Special(_) => Ok(()),
            _ => self.put(&self.place_for(path)?, node.clone()),
        }
    }

    /// Removes a name, whose folder is free of links, and all below it.
    pub fn remove(&self, path: &Path) -> Result<()> {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { bail!("cannot remove /") };
        if let Some(mount) = self.mounts().find(|mount| mount.place.starts_with(path)) {
            bail!(
                "cannot remove {}: the board mounts a partition on {}",
                path.display(),
                mount.place.display()
            );
        }
        if let Some(root) = self.folder_holding(path) {
            let place = root.on_host(path);
            let is_folder = self.entry(path)? == Entry::Folder;
            let removed = if is_folder { fs::remove_dir_all(&place) } else { fs::remove_file(&place) };
            return removed.with_context(|| format!("cannot remove {}", place.display()));
        }
        self.change(folder, |folder| match &mut folder.content {
            Content::Folder(children) => children.remove(name.as_encoded_bytes()),
            _ => None,
        })
    }

    /// Changes how an image stores a file.
    pub(crate) fn store_as(&self, file: &File, wanted: Storage) -> Result<()> {
        file.names.iter().try_for_each(|name| {
            self.change(name, |node| match &mut node.content {
                Content::File(_, storage) => Some(std::mem::replace(storage, wanted)),
                _ => None,
            })
        })
    }

    /// Makes a folder and those on the way to it, unless they are there. Returns its path, free of links.
    pub fn make_folder(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let path = path.as_ref();
        let real = match self.resolve_new(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.make_folder(path.parent().unwrap_or("/".as_ref()))?;
                self.resolve_new(path)
            }
            found => found,
        };
        let real = real.with_context(|| format!("cannot follow {}", path.display()))?;
        match self.entry(&real) {
            Ok(entry) => ensure!(entry == Entry::Folder, "{} is not a folder", path.display()),
            Err(_) => self.put(&real, Node::empty_folder())?,
        }
        Ok(real)
    }

    /// The path with its folder made and free of links. Its last name is not followed.
    pub(crate) fn place_for(&self, path: &Path) -> Result<PathBuf> {
        let name = path.file_name().with_context(|| format!("{} has no file name", path.display()))?;
        Ok(board_path::join(self.make_folder(path.parent().unwrap_or("/".as_ref()))?, name))
    }

    /// Puts a file, a link or an empty folder in the place of anything but a folder.
    fn put(&self, path: &Path, mut node: Node) -> Result<()> {
        ensure!(self.entry(path).ok() != Some(Entry::Folder), "{} is a folder", path.display());
        if let Some(root) = self.folder_holding(path) {
            let place = root.on_host(path);
            // A user's own file is never left half written.
            if let (Store::Folder(_, None), Content::File(bytes, _)) = (&*self.store, &node.content) {
                return atomic::create(&place, bytes, node.mode);
            }
            let _ = fs::remove_file(&place);
            let made = match &node.content {
                Content::Link(target) => host::symlink(&board_path::from_bytes(target), &place),
                Content::File(bytes, _) => {
                    fs::write(&place, bytes).and_then(|()| host::set_mode(&place, node.mode))
                }
                _ => fs::create_dir(&place).and_then(|()| host::set_mode(&place, node.mode)),
            };
            return made.with_context(|| format!("cannot write {}", place.display()));
        }
        if let Content::File(_, storage) = &mut node.content
            && self.ask_volume(path, Volume::keeps_text_in_place) == Some(false)
        {
            *storage = Storage::Compressed;
        }
        let name = path.file_name().unwrap_or_default().as_encoded_bytes().to_vec();
        self.change(path.parent().unwrap_or(path), |folder| match &mut folder.content {
            Content::Folder(children) => Some(children.insert(name, node)),
            _ => None,
        })
    }

    /// The folder on the host that a path is in, unless something is mounted over that.
    fn folder_holding(&self, path: &Path) -> Option<&Root> {
        self.folder().filter(|_| self.mount_of(path).is_none())
    }

    fn change<T>(&self, path: &Path, edit: impl FnOnce(&mut Node) -> Option<T>) -> Result<()> {
        let changed = match (self.mounts.holding(path), &*self.store) {
            (Some((mount, inside)), _) => {
                let is_in_flash = mount.partition.is_some();
                ensure!(is_in_flash, "cannot write in {}: what --etc names is only read", path.display());
                mount.volume_to_change().root.find_mut(inside).and_then(edit)
            }
            (None, Store::Image(image)) => image
                .write()
                .unwrap_or_else(PoisonError::into_inner)
                .volume
                .root
                .find_mut(path)
                .and_then(edit),
            (None, Store::Folder(..)) => bail!("{} is not an image", self.name()),
        };
        changed.map(drop).with_context(|| format!("cannot write {}", path.display()))
    }
}
