//! A place in a root where a file of ours is, or is to be.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::companion::Companion;
use crate::loader::Loader;
use crate::rootfs::Rootfs;

pub struct Place {
    /// On the board, free of symbolic links.
    pub path: PathBuf,
    /// None if there is no file yet.
    pub contents: Option<Vec<u8>>,
}

impl Place {
    /// Where the name leads, even if that is the missing end of a chain of links.
    pub fn behind(root: &Rootfs, name: &Path) -> Result<Self> {
        let read = || {
            let path = root.resolve_new(name)?;
            match root.read(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self { path, contents: None }),
                contents => contents.map(|contents| Self { path, contents: Some(contents.to_vec()) }),
            }
        };
        read().with_context(|| format!("cannot follow {} in {}", name.display(), root.name()))
    }

    pub fn our_loader(&self) -> Option<Loader> {
        Loader::recognise(self.contents.clone()?)
    }

    /// Whether `install` has put the file there.
    pub fn is_ours(&self) -> bool {
        let is_companion = |contents: &[u8]| Companion::ALL.iter().any(|companion| companion.is_in(contents));
        self.our_loader().is_some() || self.contents.as_deref().is_some_and(is_companion)
    }

    pub fn write(&self, root: &Rootfs, contents: &[u8]) -> Result<()> {
        if self.contents.is_none() {
            return root.create(&self.path, contents);
        }
        root.rewrite(&self.path, contents)
    }
}
