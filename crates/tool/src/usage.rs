//! Which libraries a root can do without.
//!
//! What a program gives to `dlopen` is not known, but the name must come from somewhere. So a library is in use if any
//! file that is in use has its name in it, which covers DT_NEEDED, scripts and `ld.so.preload` alike.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use crate::carried::{CRASH_LIBRARY, SERVER};
use crate::elf::{Dynamic, Kind};
use crate::plan;
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::{ElfFile, Survey};

/// libc opens this itself, to unwind a thread.
pub const UNWINDER: &str = "libgcc_s.so.1";
pub const USERS_OF_UNWINDER: [&str; 2] = ["pthread_cancel", "pthread_exit"];
/// A library anywhere else may be a plug-in that is found by listing its folder.
pub const LIBRARY_FOLDERS: [&str; 2] = ["/lib", "/usr/lib"];
/// It names every library, used or not.
const CACHE: &str = "ld.so.cache";
/// Where printf, the shell or a pattern would put something else.
const WILDCARDS: &[u8] = b"%$*";

/// The server is a program without an interpreter, and the loader opens the crash library by name.
pub fn is_companion(path: &Path) -> bool {
    [&SERVER, &CRASH_LIBRARY].iter().any(|file| path.ends_with(file.name))
}

pub struct Library<'a> {
    pub elf: &'a ElfFile,
    /// The symbolic links that lead to it.
    pub links: Vec<PathBuf>,
    /// The first file that was found to need or name it.
    pub named_by: Option<&'a Path>,
    /// Whether that is more than libc and the loader.
    has_user: bool,
}

impl Library<'_> {
    pub fn is_unused(&self) -> bool {
        self.named_by.is_none() && !self.is_unwinder()
    }

    /// The unwinder, while nothing calls the functions for which libc opens it.
    pub fn is_dormant(&self) -> bool {
        self.is_unwinder() && !self.has_user
    }

    fn is_unwinder(&self) -> bool {
        self.names().any(|name| name == UNWINDER.as_bytes())
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> {
        let own = self.elf.file.names.iter().chain(&self.links).filter_map(|path| path.file_name());
        own.map(|name| name.as_encoded_bytes()).chain(Dynamic::of(&self.elf.contents).soname())
    }
}

/// The runs of bytes in a file that could be a library's name, or a pattern for one.
pub fn words(contents: &[u8]) -> impl Iterator<Item = &[u8]> {
    let runs =
        contents.split(|byte| !is_in_names(*byte) && !WILDCARDS.contains(byte) && !b"{}".contains(byte));
    runs.map(|run| run.strip_suffix(b".").unwrap_or(run)).filter(|run| !run.is_empty())
}

fn is_in_names(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_-+.".contains(&byte)
}

fn position(part: &[u8], name: &[u8]) -> Option<usize> {
    name.windows(part.len()).position(|window| window == part)
}

/// Those in the root's own library folders that are not `kept`. All that is mounted counts among their users.
pub fn libraries<'a>(root: &Rootfs, survey: &'a Survey, kept: &Exclusions) -> Vec<Library<'a>> {
    let folders = Vec::from_iter(LIBRARY_FOLDERS.iter().flat_map(|folder| root.resolve(folder.as_ref())));
    let is_usual = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        folders.iter().any(|folder| path.parent() == Some(folder))
            && position(b".so", name).is_some()
            && name.iter().all(|byte| is_in_names(*byte))
            && root.mount_of(path).is_none()
            && !kept.cover(path)
            && !is_companion(path)
    };
    let mut links = HashMap::<PathBuf, Vec<PathBuf>>::new();
    root.links().into_iter().for_each(|(link, end)| links.entry(end).or_default().push(link));

    let (mut libraries, mut sources) = (Vec::new(), Vec::new());
    for elf in &survey.elf_files {
        let links = Vec::from_iter(elf.file.names.iter().flat_map(|name| links.remove(name)).flatten());
        if elf.kind == Kind::Library && elf.file.names.iter().chain(&links).all(is_usual) {
            libraries.push(Library { elf, links, named_by: None, has_user: false });
        } else if elf.kind != Kind::Other {
            sources.push(elf.file.path());
        }
    }
    sources.extend(survey.other_files.iter().map(|file| file.path()).filter(|path| !path.ends_with(CACHE)));
    sources.reverse();

    let mut index = Index::of(&libraries);
    while let Some(source) = sources.pop() {
        let contents = root.read(source).unwrap_or_default();
        let soname = Dynamic::of(&contents).soname().unwrap_or_default();
        let is_of_libc = soname.starts_with(b"libc.so") || Kind::of(&contents) == Kind::Loader;
        for found in index.named_in(&contents) {
            let library = &mut libraries[found];
            if library.elf.file.path() != source {
                library.has_user |= !is_of_libc;
                sources.extend(library.named_by.is_none().then(|| library.elf.file.path()));
                library.named_by.get_or_insert(source);
            }
        }
    }
    libraries
}

/// What the libraries may be called. Each is known by its index.
#[derive(Default)]
struct Index {
    /// Whole names, and those cut before or after `.so`.
    names: HashMap<Vec<u8>, Vec<usize>>,
    /// What a pattern such as `lib%s.so` would be filled with.
    cores: HashMap<Vec<u8>, Vec<usize>>,
    /// The libraries whose cores have been met, until such a pattern is.
    waiting: HashSet<usize>,
    has_open_pattern: bool,
}

impl Index {
    fn of(libraries: &[Library]) -> Self {
        let mut index = Self::default();
        for (number, library) in libraries.iter().enumerate() {
            let callers = USERS_OF_UNWINDER.map(str::as_bytes).into_iter().filter(|_| library.is_unwinder());
            callers.for_each(|name| index.names.entry(name.into()).or_default().push(number));
            for name in library.names() {
                let stem = &name[..position(b".so", name).unwrap_or(name.len())];
                let with_so = name.get(..stem.len() + 3).unwrap_or(name);
                let known = [name, with_so].into_iter().chain(stem.starts_with(b"lib").then_some(stem));
                known.for_each(|name| index.names.entry(name.into()).or_default().push(number));
                for core in [stem, stem.strip_prefix(b"lib").unwrap_or(stem)] {
                    index.cores.entry(core.into()).or_default().push(number);
                }
            }
        }
        index
    }

    fn named_in(&mut self, contents: &[u8]) -> HashSet<usize> {
        let mut found = HashSet::new();
        for word in words(&plan::left_out_of(contents)) {
            // The byte before a string may happen to be a letter, and a linker lets strings share their ends.
            let from_lib = &word[position(b"lib", word).unwrap_or_default()..];
            found.extend([word, from_lib].iter().filter_map(|name| self.names.get(*name)).flatten());
            self.waiting.extend(self.cores.get(word).into_iter().flatten());
            let Some(wild) = from_lib.iter().position(|byte| WILDCARDS.contains(byte)) else { continue };
            let (start, has_so) = (&from_lib[..wild], position(b".so", word).is_some());
            let is_open = b"lib".starts_with(start);
            if has_so && is_open && from_lib[wild] != b'*' {
                self.has_open_pattern = true;
            } else if has_so || !is_open && start.starts_with(b"lib") {
                found.extend(
                    self.names.iter().filter(|(name, _)| name.starts_with(start)).flat_map(|(_, all)| all),
                );
            }
        }
        if self.has_open_pattern {
            found.extend(self.waiting.drain());
        }
        found
    }
}
