//! Takes a tree to a folder on the host, and back.
//!
//! A folder cannot keep all of a tree: not its owners and devices unless we are root, and never how a file is stored.
//! So [`gather`] is given the original again.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io::Write;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use crate::tree::{Identity, KIND_MASK};
use crate::{Content, Node, Storage, board_path, host};

/// Fills an empty folder, which others should not be able to enter: set-user-ID bits are kept.
pub fn unpack(root: &Node, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot write {}", folder.display()))?;
    unpack_node(root, folder, &mut HashMap::new())
}

/// Each name is made anew. On a host that ignores case, a link could otherwise lead a later name out of the folder.
fn unpack_node(node: &Node, path: &Path, written: &mut HashMap<Identity, PathBuf>) -> Result<()> {
    let permit = |more: u32| host::set_mode(path, node.mode & !KIND_MASK | more);
    let made = match &node.content {
        Content::Folder(_) => permit(0o700),
        Content::File(bytes, _) => {
            match written.entry(node.identity().unwrap_or_default()).or_insert_with(|| path.into()) {
                first if first != path && !bytes.is_empty() => fs::hard_link(first, path),
                _ => fs::File::create_new(path)
                    .and_then(|mut file| file.write_all(bytes))
                    .and_then(|()| permit(0o600)),
            }
        }
        Content::Link(target) => host::symlink(&board_path::from_bytes(target), path),
        Content::Special(_) => Ok(()),
    };
    made.with_context(|| format!("cannot write {}", path.display()))?;
    let Content::Folder(children) = &node.content else { return Ok(()) };
    for (name, child) in children {
        let name = board_path::from_bytes(name);
        let is_plain = name.components().eq([Component::Normal(name.as_os_str())]);
        ensure!(is_plain, "cannot write {name:?} in {}: on this host that is not one name", path.display());
        let path = path.join(name);
        if matches!(child.content, Content::Folder(_)) {
            fs::create_dir(&path).with_context(|| format!("cannot write {}", path.display()))?;
        }
        unpack_node(child, &path, written)?;
    }
    Ok(())
}

/// Reads a folder. What `original` has too keeps that owner, mode and storage; the rest is root's, and runs in place.
pub fn gather(folder: &Path, original: Option<&Node>) -> Result<Node> {
    gather_node(folder, original, &mut HashMap::new())
}

fn gather_node(
    path: &Path,
    original: Option<&Node>,
    read: &mut HashMap<(u64, u64), Arc<[u8]>>,
) -> Result<Node> {
    let unreadable = || format!("cannot read {}", path.display());
    let status = path.symlink_metadata().with_context(unreadable)?;
    let host::Status { mode, identity, names, number, .. } = host::status(&status);
    let original = original.filter(|node| node.mode & KIND_MASK == mode & KIND_MASK);
    let old_content = original.map(|node| &node.content);
    let content = if status.is_dir() {
        let mut children = BTreeMap::new();
        if let Some(Content::Folder(old)) = old_content {
            let special = old.iter().filter(|(_, node)| matches!(node.content, Content::Special(_)));
            children.extend(special.map(|(name, node)| (name.clone(), node.clone())));
        }
        for entry in fs::read_dir(path).with_context(unreadable)? {
            let entry = entry.with_context(unreadable)?;
            let name = entry.file_name().into_encoded_bytes();
            let child = gather_node(&entry.path(), original.and_then(|node| node.child(&name)), read)?;
            children.insert(name, child);
        }
        Content::Folder(children)
    } else if status.is_symlink() {
        Content::Link(fs::read_link(path).with_context(unreadable)?.into_os_string().into_encoded_bytes())
    } else if status.is_file() {
        let bytes = match read.get(&identity).filter(|_| names > 1) {
            Some(bytes) => bytes.clone(),
            None => fs::read(path).with_context(unreadable)?.into(),
        };
        read.insert(identity, bytes.clone());
        Content::File(
            bytes,
            if let Some(Content::File(_, storage)) = old_content { *storage } else { Storage::InPlace },
        )
    } else {
        Content::Special(number as u32)
    };
    let (mode, user, group) = original.map_or((mode, 0, 0), |node| (node.mode, node.user, node.group));
    Ok(Node { mode, user, group, content })
}
