//! `extract`: unpacks an image into a folder.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use xtensa_fdpic_image::{Content, Node, Volume, board_path, folder, host};

use crate::atomic;
use crate::output::{self, GOOD, Output, Plain, count};
use crate::rootfs::{Partitions, Rootfs, Unread};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic extract rootfs.cramfs root
  xtensa-fdpic extract flash.bin root                    With /etc and all else that fstab mounts
  xtensa-fdpic extract flash.bin home --partition home   One partition";

const SET_ID_BITS: u32 = 0o6000;
/// cramfs does not show whether equal files were hard links. So many names are those of one program, such as BusyBox.
const MOST_COPIES: usize = 16;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A cramfs, romfs or jffs2 image, a dump of the whole flash, or the folder of its parts
    image: PathBuf,
    /// A new or empty folder
    #[arg(required_unless_present = "output", conflicts_with = "output")]
    folder: Option<PathBuf>,
    /// The same as FOLDER
    #[arg(long, short, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// Leave out the other partitions, and show what the root has beneath them
    #[arg(long)]
    root_only: bool,
    #[command(flatten)]
    partitions: Partitions,
}

#[derive(Default, Serialize)]
struct Report {
    #[serde(serialize_with = "output::path")]
    folder: PathBuf,
    /// Regular files and links.
    files: usize,
    /// The places that other partitions have filled.
    #[serde(serialize_with = "output::paths")]
    mounted: Vec<PathBuf>,
    unread_partitions: Vec<Unread>,
    /// What a folder on this host cannot hold.
    #[serde(serialize_with = "output::paths")]
    left_out: Vec<PathBuf>,
    #[serde(serialize_with = "output::paths")]
    set_id: Vec<PathBuf>,
    /// Those that are not root's.
    #[serde(serialize_with = "output::paths")]
    with_other_owner: Vec<PathBuf>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let folder = options.folder.as_ref().or(options.output.as_ref()).context("name a folder")?;
    let is_free = fs::symlink_metadata(folder).is_err()
        || fs::read_dir(folder).is_ok_and(|mut all| all.next().is_none());
    ensure!(is_free, "{} is there already, and is not an empty folder", folder.display());
    let root = Rootfs::open_in(&options.image, &options.partitions, output)?;
    let root = if options.root_only { root } else { root.mounted(None, output)? };
    let own = root.image().map(|image| tree_of(&image.volume));
    let mut tree = own.with_context(|| format!("{} is a root folder, and not an image", root.name()))?;

    let unread_partitions = root.unread().iter().filter(|each| each.mount_point.is_some()).cloned().collect();
    let mut report = Report { folder: folder.clone(), unread_partitions, ..Report::default() };
    for mount in root.mounts() {
        let parent =
            tree.find_mut(mount.place.parent().unwrap_or(&mount.place)).map(|node| &mut node.content);
        if let (Some(Content::Folder(children)), Some(name)) = (parent, mount.place.file_name()) {
            children.insert(name.as_encoded_bytes().into(), tree_of(&mount.volume()));
            report.mounted.push(mount.place.clone());
        }
    }
    report.sift(&mut tree, "/".as_ref());
    if !report.set_id.is_empty() {
        tree.mode &= !0o077;
    }
    unpack(&tree, folder).with_context(|| format!("{} was not written", folder.display()))?;
    restore_modes(&tree, folder)?;
    output.report(&report).map(|()| ExitCode::SUCCESS)
}

/// A later change to one copy must not reach the others.
fn tree_of(volume: &Volume) -> Node {
    fn part(node: &mut Node, names: &HashMap<usize, usize>) {
        match &mut node.content {
            Content::Folder(children) => children.values_mut().for_each(|child| part(child, names)),
            Content::File(bytes, _) if (2..=MOST_COPIES).contains(&names[&bytes.as_ptr().addr()]) => {
                *bytes = bytes[..].into();
            }
            _ => {}
        }
    }
    let (mut tree, mut names) = (volume.root.clone(), HashMap::new());
    if volume.shares_copies() {
        volume.root.walk("/".as_ref(), &mut |_, node| {
            node.identity().into_iter().for_each(|(address, ..)| *names.entry(address).or_default() += 1);
        });
        part(&mut tree, &names);
    }
    tree
}

/// In a folder that only the user can enter, and then into place: a failure leaves nothing.
fn unpack(tree: &Node, folder: &Path) -> Result<()> {
    let real = folder.canonicalize().unwrap_or_else(|_| folder.components().collect());
    fs::create_dir_all(atomic::folder_of(&real))?;
    let outer = tempfile::Builder::new().prefix(".xtensa-fdpic-").tempdir_in(atomic::folder_of(&real))?;
    host::set_mode(outer.path(), 0o700)?;
    let inner = outer.path().join("root");
    folder::unpack(tree, &inner)?;
    if !real.exists() {
        return Ok(fs::rename(&inner, &real)?);
    }
    // It may be the user's working folder, so it is filled and not replaced.
    host::set_mode(&real, host::status(&fs::metadata(&inner)?).mode)?;
    fs::read_dir(&inner)?
        .try_for_each(|entry| entry.and_then(|it| fs::rename(it.path(), real.join(it.file_name()))))?;
    Ok(())
}

/// Unpacking has let the owner read and write all.
fn restore_modes(tree: &Node, folder: &Path) -> Result<()> {
    let mut nodes = Vec::new();
    tree.walk(folder, &mut |path, node| nodes.push((path.to_owned(), node)));
    for (path, node) in
        nodes.iter().skip(1).rev().filter(|(_, node)| !matches!(node.content, Content::Link(_)))
    {
        host::set_mode(path, node.mode)
            .with_context(|| format!("cannot set the mode of {}", path.display()))?;
    }
    Ok(())
}

impl Report {
    /// Notes what a folder cannot keep, and takes out what it cannot hold at all.
    fn sift(&mut self, folder: &mut Node, path: &Path) {
        let Content::Folder(children) = &mut folder.content else { return };
        children.retain(|name, node| {
            let path = board_path::join(path, board_path::from_bytes(name));
            match node.content {
                Content::Link(_) if host::HOLDS_ROOTS => self.files += 1,
                Content::Link(_) | Content::Special(_) => {
                    self.left_out.push(path);
                    return false;
                }
                Content::File(..) => {
                    self.files += 1;
                    self.set_id.extend((node.mode & SET_ID_BITS != 0).then(|| path.clone()));
                }
                Content::Folder(_) => self.sift(node, &path),
            }
            self.with_other_owner.extend(((node.user, node.group) != (0, 0)).then_some(path));
            true
        });
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let files = count(self.files, "file", "files and links");
        writeln!(out, "{GOOD}Extracted{GOOD:#} {files} to {}.", self.folder.display())?;
        for (paths, remark) in [
            (&self.mounted, "From other partitions"),
            (&self.left_out, "Left out, as a folder here cannot hold them"),
            (&self.with_other_owner, "Now yours, though not root's on the board"),
            (&self.set_id, "Only you may enter the folder, since it has set-user-ID files"),
        ] {
            let shown = Vec::from_iter(paths.iter().take(3).map(|path| path.to_string_lossy())).join(", ");
            match paths.len() {
                0 => {}
                1..=3 => writeln!(out, "{remark}: {}.", Plain(&shown))?,
                all => writeln!(out, "{remark}: {} and {} more.", Plain(&shown), all - 3)?,
            }
        }
        self.unread_partitions.iter().try_for_each(|each| writeln!(out, "{each}."))
    }
}
