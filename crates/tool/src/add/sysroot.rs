//! Where the libraries that an image lacks are taken from.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use xtensa_fdpic_image::{board_path, host};

use crate::elf::Kind;
use crate::root::Root;

/// Each folder of a sysroot, and where its libraries go. The last is for a build's own folder.
const FOLDERS: [(&str, &str); 4] =
    [("lib", "/lib"), ("usr/lib", "/usr/lib"), ("usr/local/lib", "/usr/lib"), ("", "/lib")];

pub struct Sysroot(PathBuf);

pub struct Found {
    pub source: PathBuf,
    pub path: PathBuf,
    pub contents: Vec<u8>,
}

impl Sysroot {
    pub fn open(folder: &Path) -> Result<Self> {
        fs::read_dir(folder).with_context(|| format!("cannot read the sysroot {}", folder.display()))?;
        Ok(Self(folder.into()))
    }

    /// Passes over linker scripts and the host's own libraries.
    pub fn find(&self, name: &str) -> Option<Found> {
        FOLDERS.iter().find_map(|(folder, place)| {
            let inside = Path::new(folder).join(name);
            let source = self.0.join(&inside);
            // A sysroot's absolute links mean the sysroot, and a build folder's mean the host.
            let as_root = host::HOLDS_ROOTS.then(|| Root::open(&self.0).ok()?.read(&inside).ok()).flatten();
            let contents = as_root.or_else(|| source.is_file().then(|| fs::read(&source).ok())?)?;
            (Kind::of(&contents) == Kind::Library).then(|| Found {
                source,
                path: board_path::join(place, name),
                contents,
            })
        })
    }
}
