//! Changes to a root: on the disk for a folder, and in memory for an image.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::{Content, Node, Storage, board_path, folder, host};

use super::{File, Rootfs, Store};
use crate::atomic;
use crate::links::Entry;

const NEW_FILE_MODE: u32 = 0o100755;
const NEW_FOLDER_MODE: u32 = 0o040755;

impl Rootfs {
    /// Gives a file new contents under all its names. Its mode, its owner and how it is stored stay.
    pub fn replace(&self, file: &File, contents: &[u8]) -> Result<()> {
        if let Some(root) = self.folder() {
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

    /// Adds a program, at a path that is free of links. In an image it is root's, and runs in place if any does.
    pub fn create(&self, path: &Path, contents: &[u8]) -> Result<()> {
        if let Some(root) = self.folder() {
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
            let add = || match &node.content {
                Content::Folder(_) => self.make_folder(path).map(drop),
                Content::Special(_) => Ok(()),
                _ => self.put(&self.place_for(path)?, node.clone()),
            };
            if result.is_ok() {
                result =
                    add().with_context(|| format!("cannot add {} as {}", source.display(), path.display()));
            }
        });
        result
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
            Err(_) => self.put(
                &real,
                Node { mode: NEW_FOLDER_MODE, user: 0, group: 0, content: Content::Folder(BTreeMap::new()) },
            )?,
        }
        Ok(real)
    }

    /// The path with its folder made and free of links. Its last name is not followed.
    fn place_for(&self, path: &Path) -> Result<PathBuf> {
        let name = path.file_name().with_context(|| format!("{} has no file name", path.display()))?;
        Ok(board_path::join(self.make_folder(path.parent().unwrap_or("/".as_ref()))?, name))
    }

    /// Puts a file, a link or an empty folder in the place of anything but a folder.
    fn put(&self, path: &Path, mut node: Node) -> Result<()> {
        ensure!(self.entry(path).ok() != Some(Entry::Folder), "{} is a folder", path.display());
        if let Some(root) = self.folder() {
            let place = root.on_host(path);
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
            && self.files().0.iter().all(|file| file.status.storage == Storage::Compressed)
        {
            *storage = Storage::Compressed;
        }
        let name = path.file_name().unwrap_or_default().as_encoded_bytes().to_vec();
        self.change(path.parent().unwrap_or(path), |folder| match &mut folder.content {
            Content::Folder(children) => Some(children.insert(name, node)),
            _ => None,
        })
    }

    fn change<T>(&self, path: &Path, edit: impl FnOnce(&mut Node) -> Option<T>) -> Result<()> {
        let Store::Image(image) = &*self.store else { bail!("{} is not an image", self.name()) };
        let is_mounted = self.etc.as_deref().is_some_and(|(place, _)| path.starts_with(place));
        ensure!(!is_mounted, "cannot write {}: it is in the partition for /etc", path.display());
        let mut image = image.write().unwrap_or_else(PoisonError::into_inner);
        image
            .volume
            .root
            .find_mut(path)
            .and_then(edit)
            .map(drop)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
