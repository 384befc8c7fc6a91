//! The ELF files of a root, and what each is for.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use rayon::prelude::*;

use crate::elf::{DT_PRUNED_HASH, Dynamic, Kind};
use crate::loader::Loader;
use crate::root::Unreadable;
use crate::rootfs::{Exclusions, File, Rootfs};

/// What `pack` and others add to the name of a file, for the one that keeps its debug information.
pub const SIDE_FILE_SUFFIX: &str = ".debug";

pub struct ElfFile {
    pub file: File,
    pub contents: Arc<[u8]>,
    pub kind: Kind,
}

/// Each list is sorted by path.
pub struct Survey {
    pub elf_files: Vec<ElfFile>,
    pub other_files: Vec<File>,
    unreadable: Vec<Unreadable>,
}

pub fn is_side_file(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(SIDE_FILE_SUFFIX.as_bytes())
}

impl Survey {
    pub fn of(root: &Rootfs) -> Self {
        let (files, unreadable) = root.files();
        let mut survey = Self { elf_files: Vec::new(), other_files: Vec::new(), unreadable };
        let read: Vec<_> = files.par_iter().map(|file| root.read_if_elf(file)).collect();
        for (file, contents) in files.into_iter().zip(read) {
            match contents {
                Ok(Some(contents)) => {
                    // One of our own side files is a whole copy, which only its name and its mode tell apart.
                    let is_copy =
                        !file.status.is_executable() && file.names.iter().all(|name| is_side_file(name));
                    let kind = if is_copy { Kind::Other } else { Kind::of(&contents) };
                    survey.elf_files.push(ElfFile { file, contents, kind });
                }
                Ok(None) => survey.other_files.push(file),
                Err(error) => {
                    let each_name = file
                        .names
                        .iter()
                        .map(|name| Unreadable { path: name.clone(), cause: error.to_string() });
                    survey.unreadable.extend(each_name);
                    survey.other_files.push(file);
                }
            }
        }
        survey.unreadable.sort_by(|one, other| one.path.cmp(&other.path));
        survey
    }

    pub fn require_elf_files(&self, root: &Rootfs) -> Result<()> {
        match self.unreadable.first() {
            _ if !self.elf_files.is_empty() => Ok(()),
            Some(first) => bail!("{} shows no ELF files, and in it {first}", root.name()),
            None => bail!("{} has no ELF files: is it a root?", root.name()),
        }
    }

    /// Whether there are programs that ask for a loader, and all of them get ours.
    pub fn has_only_our_loader(&self, root: &Rootfs) -> bool {
        let interpreters =
            HashSet::<&Path>::from_iter(self.elf_files.iter().filter_map(|elf| match &elf.kind {
                Kind::Program { interpreter, .. } => Some(interpreter.as_path()),
                _ => None,
            }));
        // A program whose loader is missing does not start at all.
        let mut loaders = interpreters.iter().flat_map(|path| root.read(path)).peekable();
        loaders.peek().is_some() && loaders.all(|contents| Loader::recognise(contents.to_vec()).is_some())
    }

    pub fn unreadable<'a>(&'a self, exclusions: &'a Exclusions) -> impl Iterator<Item = &'a Unreadable> {
        self.unreadable.iter().filter(|each| !exclusions.cover(&each.path))
    }
}

impl ElfFile {
    pub fn is_pruned(&self) -> bool {
        self.kind.is_linked() && Dynamic::of(&self.contents).tag(DT_PRUNED_HASH).is_some()
    }

    /// One of its names in each folder that has any, since `$ORIGIN` differs from folder to folder.
    pub fn name_in_each_folder(&self, exclusions: &Exclusions) -> Vec<&Path> {
        let mut names =
            Vec::from_iter(self.file.names.iter().map(AsRef::as_ref).filter(|name| !exclusions.cover(name)));
        let mut folders = HashSet::new();
        names.retain(|name: &&Path| folders.insert(name.parent()));
        names
    }
}
