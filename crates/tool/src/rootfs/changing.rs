//! Changes to a root: on the disk for a folder, and in memory for an image.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::{Content, Node, Storage};

use super::{File, Rootfs, Store};
use crate::atomic;

const NEW_FILE_MODE: u32 = 0o100755;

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
        let is_compressed = self.files().0.iter().all(|file| file.status.storage == Storage::Compressed);
        let content = Content::File(
            contents.into(),
            if is_compressed { Storage::Compressed } else { Storage::InPlace },
        );
        let name = path.file_name().unwrap_or_default().as_bytes().to_vec();
        self.change(path.parent().unwrap_or(path), |node| match &mut node.content {
            Content::Folder(children) => {
                Some(children.insert(name, Node { mode: NEW_FILE_MODE, user: 0, group: 0, content }))
            }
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
