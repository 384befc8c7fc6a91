//! Roots of our own, which may be changed freely: empty ones, and copies of a user's.

use anyhow::{Context, Result};
use xtensa_fdpic_image::{Content, Node, RootImage, Volume, folder, host};

use super::view::{Rootfs, Store};
use crate::root::Root;

impl Rootfs {
    /// An empty folder that goes when the root does. No other user can reach it, whatever modes its files are given.
    pub fn temporary() -> Result<Self> {
        let outer = tempfile::Builder::new().prefix("xtensa-fdpic-").tempdir();
        let outer = outer.context("cannot make a temporary folder")?;
        host::set_mode(outer.path(), 0o700)?;
        let top = outer.path().join("root");
        folder::unpack(&Node::empty_folder(), &top)?;
        Ok(Self::new(&top, Store::Folder(Root::open(&top)?, Some(outer))))
    }

    /// A copy in memory, with copies of what is mounted. A folder's becomes a cramfs whose text runs in place.
    pub fn copy(&self) -> Result<Self> {
        let image = match (self.image(), self.folder()) {
            (None, Some(root)) => {
                RootImage { volume: Volume::of_tree(folder::gather(root.folder(), None)?), flash: None }
            }
            (image, _) => image.context("the root is neither an image nor a folder")?.clone(),
        };
        Ok(Self {
            store: Store::Image(Box::new(image.into())).into(),
            mounts: self.mounts.copy(),
            ..self.clone()
        })
    }

    /// Where changes are tried before they count: an image itself, which is only in memory, or a folder's copy.
    pub(crate) fn draft(&self) -> Result<Self> {
        if self.folder().is_some() { self.copy() } else { Ok(self.clone()) }
    }

    /// For programs that read only folders: this very root if it is one, and else a temporary copy in which no file
    /// is set-user-ID.
    pub fn as_folder(&self) -> Result<Self> {
        let Some(mut tree) = self.image().map(|image| image.volume.root.clone()) else {
            return Ok(self.clone());
        };
        drop_privileges(&mut tree);
        let copy = Self::temporary()?;
        folder::unpack(&tree, copy.path())?;
        Ok(copy)
    }
}

fn drop_privileges(node: &mut Node) {
    node.mode &= !0o6000;
    if let Content::Folder(children) = &mut node.content {
        children.values_mut().for_each(drop_privileges);
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn an_image_on_the_disk_is_out_of_others_reach_and_has_no_set_user_id_file() {
        let folder = Rootfs::temporary().unwrap();
        folder.write("/bin/su", b"program").unwrap();
        host::set_mode(&folder.host_path("/bin/su").unwrap(), 0o6755).unwrap();
        let image = folder.copy().unwrap();
        assert_eq!(image.status("/bin/su".as_ref()).unwrap().mode, 0o106755);

        let unpacked = image.as_folder().unwrap();
        let mode = |path: &std::path::Path| host::status(&fs::metadata(path).unwrap()).mode & 0o7777;
        assert_eq!(mode(&unpacked.host_path("/bin/su").unwrap()), 0o755);
        assert_eq!([&folder, &unpacked].map(|root| mode(root.path().parent().unwrap())), [0o700; 2]);
    }
}
