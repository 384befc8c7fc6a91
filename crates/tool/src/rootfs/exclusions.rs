//! What `--exclude` leaves out.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::view::Rootfs;
use crate::output::Output;

/// Board paths, free of symbolic links.
#[derive(Clone, Default)]
pub struct Exclusions(HashSet<PathBuf>);

/// Their ELF files are for other processors.
const FIRMWARE_FOLDERS: [&str; 2] = ["/lib/firmware", "/usr/lib/firmware"];

impl Exclusions {
    pub fn new(root: &Rootfs, paths: &[PathBuf], output: &Output) -> Self {
        let resolve = |path: &PathBuf| {
            let found = root.resolve(path).ok().or_else(|| root.resolve(&root.on_board(path)?).ok());
            if found.is_none() {
                output.warn(format_args!("--exclude: the root has no {path:?}"));
            }
            found
        };
        Self(paths.iter().filter_map(resolve).collect())
    }

    pub fn and_firmware(mut self, root: &Rootfs) -> Self {
        self.0.extend(FIRMWARE_FOLDERS.iter().filter_map(|path| root.resolve(path.as_ref()).ok()));
        self
    }

    pub fn and(mut self, paths: impl IntoIterator<Item = PathBuf>) -> Self {
        self.0.extend(paths);
        self
    }

    pub fn with(&self, others: &Self) -> Self {
        self.clone().and(others.0.iter().cloned())
    }

    pub fn cover(&self, path: &Path) -> bool {
        path.ancestors().any(|each| self.0.contains(each))
    }
}
