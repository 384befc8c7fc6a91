//! A root as the board sees it, whether the user has it as a folder or as an image. All paths are board paths.

mod changing;
mod copies;
mod etc;
mod exclusions;
mod flashing;
mod listing;
mod sysctl;

use std::fs;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use anyhow::{Context, Result, anyhow};
use tempfile::TempDir;
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{Content, Node, RootImage, Storage, board_path, host};

pub use self::exclusions::Exclusions;
pub use self::flashing::{Destination, Written};
pub use self::sysctl::DefaultStack;
use crate::links::{self, Entry};
use crate::output::Output;
use crate::root::Root;

/// Keeps the files in memory apart from a folder's inodes.
const IN_MEMORY: u64 = 1 << 62;

/// Its clones are the same root. An image is changed only in memory.
#[derive(Clone)]
pub struct Rootfs {
    name: PathBuf,
    store: Arc<Store>,
    /// The folder that it was named by, if that holds a flash's parts.
    parts: Option<Arc<Parts>>,
    /// What is mounted over `/etc`, and where that leads.
    etc: Option<Arc<(PathBuf, Node)>>,
}

enum Store {
    /// With the temporary folder that it is in, if we made it.
    Folder(Root, #[expect(dead_code, reason = "it is kept for its drop")] Option<TempDir>),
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
            mode: host::status(metadata).mode,
            identity: host::status(metadata).identity.1,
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
        let parts = (path.is_dir() && Parts::are_in(path)).then(|| Parts::read(path)).transpose()?;
        let (image, file) = match &parts {
            Some(parts) => read_parts(parts).with_context(|| path.display().to_string())?,
            None if path.is_dir() => return Ok(Self::new(path, Store::Folder(Root::open(path)?, None))),
            None => (RootImage::open(path)?, path),
        };
        image.volume.warnings.iter().for_each(|each| output.warn(format_args!("{} {each}", file.display())));
        Ok(Self { parts: parts.map(Arc::new), ..Self::new(path, Store::Image(Box::new(image.into()))) })
    }

    fn new(name: &Path, store: Store) -> Self {
        Self { name: name.into(), store: store.into(), parts: None, etc: None }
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

    /// The file or folder that the user named.
    pub fn path(&self) -> &Path {
        &self.name
    }

    pub fn parts(&self) -> Option<&Parts> {
        self.parts.as_deref()
    }

    /// Where a file of a root that is a folder lies on the host, or would lie. Links are followed as on the board.
    pub fn host_path(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let (path, folder) =
            (path.as_ref(), self.folder().with_context(|| format!("{} is an image", self.name()))?);
        Ok(folder.on_host(&self.resolve_new(path).with_context(|| path.display().to_string())?))
    }

    pub fn folder(&self) -> Option<&Root> {
        if let Store::Folder(root, _) = &*self.store { Some(root) } else { None }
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
            (None, Store::Folder(root, _)) => on_host(root),
        }
    }

    fn entry(&self, path: &Path) -> io::Result<Entry> {
        let of_node = |node: &Node| match &node.content {
            Content::Folder(_) => Entry::Folder,
            Content::File(..) => Entry::File,
            Content::Link(target) => Entry::Link(board_path::from_bytes(target)),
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
}

/// Also returns the file that has the root.
fn read_parts(parts: &Parts) -> Result<(RootImage, &Path)> {
    let root = parts.root()?;
    let image =
        RootImage::read(root.bytes.clone()).map_err(|error| anyhow!("{} {error}", root.path.display()))?;
    Ok((RootImage { flash: parts.with_data()?, ..image }, &root.path))
}

fn contents(node: &Node) -> io::Result<Arc<[u8]>> {
    match &node.content {
        Content::File(bytes, _) => Ok(bytes.clone()),
        _ => Err(io::Error::other("not a regular file")),
    }
}
