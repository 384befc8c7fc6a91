//! A root as the board sees it, whether the user has it as a folder or as an image. All paths are board paths.

mod etc;
mod exclusions;
mod flashing;
mod sysctl;

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::{Content, Node, RootImage, Storage};

pub use self::exclusions::Exclusions;
pub use self::flashing::{Destination, Written};
pub use self::sysctl::DefaultStack;
use crate::atomic;
use crate::links::{self, Entry};
use crate::output::Output;
use crate::root::{Root, Unreadable};

/// Keeps the files in memory apart from a folder's inodes.
const IN_MEMORY: u64 = 1 << 62;
const NEW_FILE_MODE: u32 = 0o100755;

/// Its clones are the same root. An image is changed only in memory.
#[derive(Clone)]
pub struct Rootfs {
    name: PathBuf,
    store: Arc<Store>,
    /// What is mounted over `/etc`, and where that leads.
    etc: Option<Arc<(PathBuf, Node)>>,
}

enum Store {
    Folder(Root),
    Image(Box<RwLock<RootImage>>),
}

#[derive(Clone, Copy)]
pub struct Status {
    pub mode: u32,
    /// The same for all the names of one file.
    pub identity: u64,
    pub size: u64,
    /// A folder's files are taken to run in place.
    pub storage: Storage,
}

/// A regular file.
pub struct File {
    /// Its hard links, sorted; never empty.
    pub names: Vec<PathBuf>,
    pub status: Status,
}

impl Status {
    fn on_host(metadata: &fs::Metadata) -> Self {
        Self {
            mode: metadata.mode(),
            identity: metadata.ino(),
            size: metadata.len(),
            storage: Storage::InPlace,
        }
    }

    fn of(node: &Node) -> Self {
        let (address, size, storage) = match &node.content {
            Content::File(bytes, storage) => (bytes.as_ptr().addr(), bytes.len(), *storage),
            _ => (std::ptr::from_ref(node).addr(), 0, Storage::Compressed),
        };
        Self { mode: node.mode, identity: IN_MEMORY | address as u64, size: size as u64, storage }
    }

    pub fn is_executable(&self) -> bool {
        self.mode & 0o111 != 0
    }
}

impl File {
    pub fn path(&self) -> &Path {
        &self.names[0]
    }
}

impl Rootfs {
    /// Tells the kind from the content. Nothing is mounted yet.
    pub fn open(path: &Path, output: &Output) -> Result<Self> {
        let store = if path.is_dir() {
            Store::Folder(Root::open(path)?)
        } else {
            let image = RootImage::open(path)?;
            image
                .volume
                .warnings
                .iter()
                .for_each(|each| output.warn(format_args!("{} {each}", path.display())));
            Store::Image(Box::new(image.into()))
        };
        Ok(Self { name: path.into(), store: store.into(), etc: None })
    }

    /// Mounts over `/etc` the file that is named, or else the partition that a dump has for it.
    pub fn with_etc(self, named: Option<&Path>, output: &Output) -> Result<Self> {
        let Some(tree) = etc::find(&self, named, output)? else { return Ok(self) };
        let place = self.resolve("/etc".as_ref()).unwrap_or_else(|_| "/etc".into());
        Ok(Self { etc: Some((place, tree).into()), ..self })
    }

    /// Only what the root itself holds.
    pub fn without_etc(&self) -> Self {
        Self { etc: None, ..self.clone() }
    }

    /// As the user gave it.
    pub fn name(&self) -> std::path::Display<'_> {
        self.name.display()
    }

    pub fn folder(&self) -> Option<&Root> {
        if let Store::Folder(root) = &*self.store { Some(root) } else { None }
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
    fn access<T>(
        &self,
        path: &Path,
        in_memory: impl FnOnce(&Node) -> io::Result<T>,
        on_host: impl FnOnce(&Root) -> io::Result<T>,
    ) -> io::Result<T> {
        let within = |tree: &Node, path: &Path| {
            in_memory(tree.find(path).ok_or_else(|| io::Error::new(ErrorKind::NotFound, "no such file"))?)
        };
        let mounted =
            self.etc.as_deref().and_then(|(place, tree)| Some((tree, path.strip_prefix(place).ok()?)));
        match (mounted, &*self.store) {
            (Some((tree, inside)), _) => within(tree, inside),
            (None, Store::Image(image)) => {
                within(&image.read().unwrap_or_else(PoisonError::into_inner).volume.root, path)
            }
            (None, Store::Folder(root)) => on_host(root),
        }
    }

    fn entry(&self, path: &Path) -> io::Result<Entry> {
        let of_node = |node: &Node| match &node.content {
            Content::Folder(_) => Entry::Folder,
            Content::File(..) => Entry::File,
            Content::Link(target) => Entry::Link(OsStr::from_bytes(target).into()),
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

    pub fn status(&self, path: &Path) -> io::Result<Status> {
        let path = self.resolve(path)?;
        let on_host = |root: &Root| Ok(Status::on_host(&fs::metadata(root.on_host(&path))?));
        self.access(&path, |node| Ok(Status::of(node)), on_host)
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

    /// The paths of what a folder holds, sorted.
    fn children(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let real = self.resolve(folder)?;
        let in_memory = |node: &Node| match &node.content {
            Content::Folder(children) => {
                Ok(children.keys().map(|name| folder.join(OsStr::from_bytes(name))).collect())
            }
            _ => Err(ErrorKind::NotADirectory.into()),
        };
        let on_host = |root: &Root| {
            fs::read_dir(root.on_host(&real))?.map(|entry| Ok(folder.join(entry?.file_name()))).collect()
        };
        let mut children: Vec<PathBuf> = self.access(&real, in_memory, on_host)?;
        children.sort();
        Ok(children)
    }

    /// Every regular file once, sorted by path, and the folders that could not be listed.
    pub fn files(&self) -> (Vec<File>, Vec<Unreadable>) {
        let (mut files, mut unreadable) = match &*self.store {
            Store::Folder(root) => {
                let (files, unreadable) = root.readable_files();
                let convert = |file: crate::root::File| File {
                    status: Status::on_host(&file.metadata),
                    names: file.names,
                };
                (files.into_iter().map(convert).collect(), unreadable)
            }
            Store::Image(_) => (
                self.image().map(|image| files_of(&image.volume.root, "/".as_ref())).unwrap_or_default(),
                Vec::new(),
            ),
        };
        if let Some((place, tree)) = self.etc.as_deref() {
            files.iter_mut().for_each(|file: &mut File| file.names.retain(|name| !name.starts_with(place)));
            files.retain(|file| !file.names.is_empty());
            files.extend(files_of(tree, place));
            files.sort_by(|one, other| one.path().cmp(other.path()));
            unreadable.retain(|each| !each.path.starts_with(place));
        }
        (files, unreadable)
    }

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
                Content::File(bytes, _) => Some(bytes.clone_from(&contents)),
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
                Some(_ = children.insert(name, Node { mode: NEW_FILE_MODE, user: 0, group: 0, content }))
            }
            _ => None,
        })
    }

    fn change(&self, path: &Path, edit: impl FnOnce(&mut Node) -> Option<()>) -> Result<()> {
        let Store::Image(image) = &*self.store else { bail!("{} is not an image", self.name()) };
        let is_mounted = self.etc.as_deref().is_some_and(|(place, _)| path.starts_with(place));
        ensure!(!is_mounted, "cannot write {}: it is in the partition for /etc", path.display());
        let mut image = image.write().unwrap_or_else(PoisonError::into_inner);
        image
            .volume
            .root
            .find_mut(path)
            .and_then(edit)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

fn contents(node: &Node) -> io::Result<Arc<[u8]>> {
    match &node.content {
        Content::File(bytes, _) => Ok(bytes.clone()),
        _ => Err(io::Error::other("not a regular file")),
    }
}

fn files_of(tree: &Node, place: &Path) -> Vec<File> {
    let (mut files, mut indices) = (Vec::<File>::new(), HashMap::new());
    tree.walk(place, &mut |path, node| {
        let Some(identity) = node.identity() else { return };
        let index = *indices.entry(identity).or_insert(files.len());
        match files.get_mut(index) {
            Some(file) => file.names.push(path.into()),
            None => files.push(File { names: vec![path.into()], status: Status::of(node) }),
        }
    });
    files
}
