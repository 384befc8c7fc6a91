//! The names and the files that a root has.

use std::collections::HashMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use xtensa_fdpic_image::{Content, Node, Volume, board_path};

use super::status::{File, Status};
use super::view::{Rootfs, Store};
use crate::links::Entry;
use crate::root::{Root, Unreadable};

impl Rootfs {
    /// The paths of what a folder holds, sorted.
    pub(super) fn children(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let real = self.resolve(folder)?;
        let in_memory = |node: &Node| match &node.content {
            Content::Folder(children) => Ok(children
                .keys()
                .map(|name| board_path::join(folder, board_path::from_bytes(name)))
                .collect()),
            _ => Err(ErrorKind::NotADirectory.into()),
        };
        let on_host = |root: &Root| {
            fs::read_dir(root.on_host(&real))?.map(|entry| Ok(folder.join(entry?.file_name()))).collect()
        };
        let mut children: Vec<PathBuf> = self.access(&real, in_memory, on_host)?;
        children.sort();
        Ok(children)
    }

    /// Each symbolic link that leads to something, and the path of that.
    pub(crate) fn links(&self) -> Vec<(PathBuf, PathBuf)> {
        let (mut links, mut folders) = (Vec::new(), vec![PathBuf::from("/")]);
        while let Some(folder) = folders.pop() {
            for path in self.children(&folder).unwrap_or_default() {
                match self.entry(&path) {
                    Ok(Entry::Folder) => folders.push(path),
                    Ok(Entry::Link(_)) => links.extend(self.resolve(&path).ok().map(|end| (path, end))),
                    _ => {}
                }
            }
        }
        links.sort();
        links
    }

    /// Whether the other names of a file may be mere copies, which must not change with it.
    pub(crate) fn shares_copies(&self, path: &Path) -> bool {
        self.ask_volume(path, Volume::shares_copies).unwrap_or(false)
    }

    /// Every regular file once, sorted by path, and the folders that could not be listed.
    pub fn files(&self) -> (Vec<File>, Vec<Unreadable>) {
        let (mut files, mut unreadable) = match &*self.store {
            Store::Folder(root, _) => {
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
        for mount in self.mounts() {
            let place = &mount.place;
            files.iter_mut().for_each(|file: &mut File| file.names.retain(|name| !name.starts_with(place)));
            files.retain(|file| !file.names.is_empty());
            files.extend(files_of(&mount.volume().root, place));
            files.sort_by(|one, other| one.path().cmp(other.path()));
            unreadable.retain(|each| !each.path.starts_with(place));
        }
        (files, unreadable)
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
