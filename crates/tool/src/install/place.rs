//! A place in a root where a loader is, or is to be.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::atomic;
use crate::loader::Loader;
use crate::root::Root;

pub struct Place {
    /// On the board, free of symbolic links.
    pub path: PathBuf,
    /// None if there is no file yet.
    pub contents: Option<Vec<u8>>,
}

impl Place {
    /// Where the name leads, even if that is the missing end of a chain of links.
    pub fn behind(root: &Root, name: &Path) -> Result<Self> {
        let read = || {
            let path = root.resolve_new(name)?;
            match root.read(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self { path, contents: None }),
                contents => contents.map(|contents| Self { path, contents: Some(contents) }),
            }
        };
        read().with_context(|| format!("cannot follow {} in {}", name.display(), root.folder().display()))
    }

    pub fn our_loader(&self) -> Option<Loader> {
        Loader::recognise(self.contents.clone()?)
    }

    /// `None` removes the file.
    pub fn write(&self, root: &Root, contents: Option<&[u8]>) -> Result<()> {
        let on_host = root.on_host(&self.path);
        match contents {
            None => fs::remove_file(&on_host).with_context(|| format!("cannot remove {}", on_host.display())),
            Some(contents) if self.contents.is_none() => atomic::create(&on_host, contents, 0o755),
            Some(contents) => {
                let file = root.files()?.into_iter().find(|file| file.names.contains(&self.path));
                let file = file.with_context(|| format!("{} has vanished", on_host.display()))?;
                atomic::replace_linked(&root.host_names(&file), contents)
            }
        }
    }
}
