//! The images that `install` and `pack` write, held against the kernel; and the readers, against other tools' images.

mod editing;
mod formats;
mod listing;
mod published;
mod symbols;

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Result, ensure};
use xtask::board::{Board, FileSystem};
use xtask::root::{Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic_image::{Content, Node, Storage, cramfs, folder, romfs};

use self::listing::{FIXTURE, compare_with_kernel};
use super::fixture::{Tool, build_fixture, succeed};
use crate::session::Session;

pub fn check(session: &Session) -> Result<()> {
    session.test("tool/image/read/romfs", formats::romfs_is_read);
    session.test("tool/image/read/jffs2", formats::jffs2_is_read);
    session.test("tool/image/write/cramfs", || is_written(Board::Esp32s3, FileSystem::Cramfs));
    session.test("tool/image/write/romfs", || is_written(Board::Dc233c, FileSystem::Romfs));
    session.test("tool/image/add", editing::is_added_to_own_root);
    session.test("tool/image/prune", editing::own_root_is_pruned);
    session.test("tool/image/symbols", symbols::are_matched);
    published::check(session)
}

fn is_written(board: Board, file_system: FileSystem) -> Result<()> {
    let (tool, root, scratch) = (Tool::build()?, Rootfs::project()?, tempfile::tempdir()?);
    root.add(build_fixture("image")?.path(), FIXTURE)?;
    // This adds the agent and the mount points.
    root.board_image(board, file_system)?;
    let mut tree = folder::gather(&root.host_path("/")?, None)?;
    add_oddities(&mut tree, file_system)?;
    let [old, new] = ["old", "new"].map(|name| scratch.path().join(name));
    fs::write(
        &old,
        if file_system == FileSystem::Cramfs { cramfs::write(&tree) } else { romfs::write(&tree, b"") }?,
    )?;
    tool.install_in_image(&old, &new, &["--fast-constants"])?;

    let mut machine = Machine::boot(&xtask::image::of_root(&fs::read(&new)?, board, file_system)?, &[])?;
    let listing = compare_with_kernel(&mut machine, &new)?;
    let ends = |path: &str, end: &str| listing.get(path).is_some_and(|line| line.ends_with(end));
    let copied = if file_system == FileSystem::Cramfs { " ram" } else { " flash" };
    ensure!(ends("/bin/busybox", " flash") && ends("/usr/bin/ldd", copied), "the kernel shows {listing:#?}");
    ensure!(ends("/odd/device", " 501"), "the kernel shows {listing:#?}");
    if board.has_two_buses() {
        let trace = succeed(&mut machine, &Job::new(["sh", "-c", "LD_DEBUG=libs /bin/echo 2>&1"]))?;
        for file in ["/bin/echo", "/lib/libc.so.0"] {
            ensure!(
                trace.contains(&format!("constants of {file} are at")),
                "packed, {file} is slow:\n{trace}"
            );
        }
    }
    Ok(())
}

/// What a folder of the project's has not: owners, devices, sizes at the edges of blocks, and text in RAM.
fn add_oddities(tree: &mut Node, file_system: FileSystem) -> Result<()> {
    let is_cramfs = file_system == FileSystem::Cramfs;
    let node = |mode, content| Node { mode, user: 1000, group: 20, content };
    let mut odd = BTreeMap::from([
        (b"device".to_vec(), node(0o020620, Content::Special(if is_cramfs { 0x501 } else { 0x5_0001 }))),
        (b"pipe".to_vec(), node(0o010600, Content::Special(0))),
        (b"nothing".to_vec(), node(0o041777, Content::Folder(BTreeMap::new()))),
        ("long é".repeat(15).into_bytes(), node(0o120777, Content::Link("../".repeat(300).into()))),
    ]);
    for size in [0, 1, 4095, 4096, 4097, 8192, 70_000] {
        let bytes = (0..size).map(|at: u32| (at.wrapping_mul(at) >> 7) as u8).collect();
        odd.insert(format!("{size} bytes").into(), node(0o106751, Content::File(bytes, Storage::Unaligned)));
    }
    if let Some(Content::File(_, storage)) =
        tree.find_mut("/usr/bin/ldd".as_ref()).map(|node| &mut node.content)
    {
        *storage = if is_cramfs { Storage::Compressed } else { Storage::Unaligned };
    }
    let Content::Folder(top) = &mut tree.content else { anyhow::bail!("the root is not a folder") };
    top.insert(b"odd".into(), node(0o040750, Content::Folder(odd)));
    Ok(())
}
