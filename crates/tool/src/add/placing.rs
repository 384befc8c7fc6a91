//! Puts files in a root one by one, each as its kind and its neighbours ask.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::{Content, Node, Storage, board_path, folder};

use super::added::Added;
use crate::elf::{Dynamic, Kind};
use crate::output::Output;
use crate::pack;
use crate::rootfs::Rootfs;
use crate::survey::is_side_file;

/// A source's contents, kept so that no others get their address, and their packed form.
type Prepared = (Arc<[u8]>, Option<Arc<[u8]>>);

pub struct Placing<'a> {
    root: &'a Rootfs,
    output: &'a Output,
    packs: bool,
    pub added: Vec<Added>,
    paths: HashSet<PathBuf>,
    /// By the address of a source's contents, which its hard links share.
    prepared: HashMap<usize, Prepared>,
}

impl<'a> Placing<'a> {
    pub fn new(root: &'a Rootfs, packs: bool, output: &'a Output) -> Self {
        Self { root, output, packs, added: Vec::new(), paths: HashSet::new(), prepared: HashMap::new() }
    }

    pub fn add_tree(&mut self, source: &Path, path: &Path) -> Result<()> {
        let real = source.canonicalize().with_context(|| format!("cannot read {}", source.display()))?;
        ensure!(real.is_file() || real.is_dir(), "{} is neither a file nor a folder", source.display());
        let is_inside = real.is_file() && self.root.is_folder(path);
        let top = if is_inside {
            board_path::join(path, source.file_name().unwrap_or_default())
        } else {
            path.into()
        };
        let (tree, mut nodes) = (folder::gather(&real, None)?, Vec::new());
        tree.walk(&top, &mut |path, node| nodes.push((path.to_owned(), node)));
        for (path, node) in nodes {
            let own = source.components().chain(path.strip_prefix(&top)?.components()).collect::<PathBuf>();
            self.add_one(&own, &path, node)?;
        }
        Ok(())
    }

    pub fn add_one(&mut self, source: &Path, path: &Path, node: &Node) -> Result<()> {
        self.try_to_add(source, path, node.clone())
            .with_context(|| format!("cannot add {} as {}", source.display(), path.display()))
    }

    fn try_to_add(&mut self, source: &Path, path: &Path, mut node: Node) -> Result<()> {
        let root = self.root;
        let path = match &node.content {
            Content::Special(_) => {
                self.output.warn(format_args!(
                    "{} is a device, a pipe or a socket, and is left out",
                    source.display()
                ));
                return Ok(());
            }
            Content::Folder(_) if root.is_folder(path) => return Ok(()),
            _ => root.place_for(path)?,
        };
        self.check_place(&path)?;
        ensure!(self.paths.insert(path.clone()), "another SOURCE goes there too");
        let (mut kind, mut size, mut packed, mut has_text) = ("link", 0, false, false);
        match &mut node.content {
            Content::File(bytes, _) => {
                (kind, has_text) = match Kind::of(bytes) {
                    _ if is_side_file(&path) => ("file", false),
                    Kind::Program { .. } | Kind::StaticProgram => ("program", true),
                    Kind::Library | Kind::Loader => ("library", true),
                    _ => ("file", false),
                };
                if let Some(smaller) = (self.packs && has_text).then(|| self.packed(source, bytes)).flatten()
                {
                    (*bytes, packed) = (smaller, true);
                }
                size = bytes.len();
                let is_script = bytes.starts_with(b"#!");
                // A new build of a set-user-ID program, or of a private file, is one too.
                if let Some((mode, user, group)) = root.owner_of_file(&path) {
                    (node.mode, node.user, node.group) = (mode, user, group);
                }
                // Some hosts, archives and shared folders lose this bit.
                if (kind == "program" || is_script || Kind::of(bytes) == Kind::Loader)
                    && node.mode & 0o111 == 0
                {
                    node.mode |= (node.mode & 0o444) >> 2;
                }
            }
            Content::Folder(_) => kind = "folder",
            _ => {}
        }
        let replaced = root.entry(&path).is_ok();
        root.add_node(&path, &node)?;
        let runs_in_place =
            root.status(&path).ok().filter(|_| has_text).map(|it| it.storage != Storage::Compressed);
        self.added.push(Added {
            path,
            source: source.into(),
            kind,
            size,
            replaced,
            packed,
            runs_in_place,
            node,
        });
        Ok(())
    }

    /// The board must be able to see what is put there.
    fn check_place(&self, path: &Path) -> Result<()> {
        if let Some(place) = self.root.places_in_ram().iter().find(|place| path.starts_with(place)) {
            bail!("the board mounts over {}; choose another PATH", place.display());
        }
        let mut unread = self.root.unread().iter();
        if let Some(each) =
            unread.find(|it| it.mount_point.as_ref().is_some_and(|place| path.starts_with(place)))
        {
            self.output.warn(format_args!(
                "{} goes in the root, where a mount will hide it: {each}",
                path.display()
            ));
        }
        Ok(())
    }

    fn packed(&mut self, source: &Path, bytes: &Arc<[u8]>) -> Option<Arc<[u8]>> {
        let pack = || {
            let packed = pack::pack_proven(bytes, Default::default());
            let warn =
                |error| self.output.warn(format_args!("{} is not packed: {error:#}", source.display()));
            (bytes.clone(), packed.map_err(warn).ok().flatten().map(Into::into))
        };
        self.prepared.entry(bytes.as_ptr().addr()).or_insert_with(pack).1.clone()
    }

    /// Programs ask for a library by its soname, which may not be the name of its file.
    pub fn link_sonames(&mut self) -> Result<()> {
        let link_for = |each: &Added| {
            let Content::File(bytes, _) = &each.node.content else { return None };
            let soname =
                board_path::from_bytes(Dynamic::of(bytes).soname().filter(|_| each.kind == "library")?);
            let path = board_path::join(each.path.parent()?, soname.file_name()?);
            Some((each.source.clone(), path, each.path.file_name()?.as_encoded_bytes().to_vec()))
        };
        for (source, path, target) in Vec::from_iter(self.added.iter().filter_map(link_for)) {
            // An older version's link is moved on, as ldconfig does.
            let is_free =
                self.root.entry(&path).is_err() || self.root.resolve(&path).is_ok_and(|end| end != path);
            let is_right =
                self.root.resolve(&path).is_ok_and(|end| end.ends_with(board_path::from_bytes(&target)));
            if is_free && !is_right && !self.paths.contains(&path) {
                self.add_one(
                    &source,
                    &path,
                    &Node { mode: 0o120777, user: 0, group: 0, content: Content::Link(target) },
                )?;
            }
        }
        Ok(())
    }
}
