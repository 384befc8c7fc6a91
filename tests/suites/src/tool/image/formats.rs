//! What Debian's tools make of a folder must be read as that folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use xtask::apt;
use xtask::root::{Rootfs, TestRoot};
use xtensa_fdpic::process;
use xtensa_fdpic_image::{Content, Node, Volume, folder, jffs2, romfs};

/// For each name, the bits of its mode that count, and its contents or its target.
fn names_in(tree: &Node, mode_bits: u32) -> BTreeMap<PathBuf, (u32, Vec<u8>)> {
    let mut names = BTreeMap::new();
    tree.walk("/".as_ref(), &mut |path, node| {
        let bytes = match &node.content {
            Content::File(bytes, _) => bytes.to_vec(),
            Content::Link(target) => target.clone(),
            _ => Vec::new(),
        };
        names.insert(path.into(), (node.mode & mode_bits, bytes));
    });
    names
}

/// `make` is given the folder and the image.
fn compare(
    make: impl Fn(&Path, &Path) -> Command,
    read: fn(&[u8]) -> Result<Volume>,
    mode_bits: u32,
) -> Result<()> {
    let (root, image) = (Rootfs::project()?, tempfile::NamedTempFile::new()?);
    let top = root.host_path("/")?;
    fs::hard_link(top.join("bin/busybox"), top.join("twin"))?;
    fs::write(top.join("empty"), "")?;
    fs::write(top.join("zeros"), [0; 10_000])?;
    let mut command = make(&top, image.path());
    process::output(&mut command)?;
    let volume = read(&fs::read(&image)?)?;
    let (found, expected) =
        (names_in(&volume.root, mode_bits), names_in(&folder::gather(&top, None)?, mode_bits));
    let wrong = Vec::from_iter(
        found.keys().chain(expected.keys()).filter(|name| found.get(*name) != expected.get(*name)),
    );
    ensure!(wrong.is_empty() && volume.warnings.is_empty(), "{command:?}: {wrong:?} {:?}", volume.warnings);
    Ok(())
}

pub fn romfs_is_read() -> Result<()> {
    apt::ensure(&["genromfs"])?;
    [&["-V", "a label of some length"][..], &["-A", "4096,*"]].into_iter().try_for_each(|flags| {
        let make = |folder: &Path, image: &Path| {
            let mut command = Command::new("genromfs");
            command.arg("-d").arg(folder).arg("-f").arg(image).args(flags);
            command
        };
        compare(make, romfs::read, 0o170100)
    })
}

pub fn jffs2_is_read() -> Result<()> {
    apt::ensure(&["mtd-utils"])?;
    ["-e64KiB --pad", "-n -m none", "-x zlib", "-X lzo -x zlib -x rtime"].into_iter().try_for_each(|flags| {
        let make = |folder: &Path, image: &Path| {
            let mut command = Command::new("/usr/sbin/mkfs.jffs2");
            command.arg("-l").arg("-r").arg(folder).arg("-o").arg(image).args(flags.split(' '));
            command
        };
        compare(make, jffs2::read, !0)
    })
}
