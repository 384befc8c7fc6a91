//! Holds what the tool reads of an image against what the kernel shows of it.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic_image::{Content, Format, Node, RootImage, Storage};

use crate::tool::fixture::succeed;

/// Where tests/tool/image's results are in the guest.
pub const FIXTURE: &str = "/fixture";

/// The kernel must show each name of the image that it runs from as the tool reads it. Returns its lines by path.
pub fn compare_with_kernel(machine: &mut Machine, image: &Path) -> Result<BTreeMap<String, String>> {
    let text = succeed(machine, &Job::new([format!("{FIXTURE}/walk")]))?;
    let lines = text.lines().map(|line| line.split_once('\t').map(|(path, rest)| (path.into(), rest.into())));
    let seen: BTreeMap<String, String> = lines.collect::<Option<_>>().with_context(|| text.clone())?;
    let mount_points =
        Vec::from_iter(seen.iter().filter(|(_, line)| *line == "mounted").map(|(path, _)| path));

    let (volume, mut expected) = (RootImage::open(image)?.volume, BTreeMap::new());
    volume.root.walk("/".as_ref(), &mut |path, node| {
        match mount_points.iter().find(|point| path.starts_with(point)) {
            Some(point) => expected.insert(point.to_string(), "mounted".into()),
            None => expected.insert(path.display().to_string(), describe(node, volume.format)),
        };
    });
    let differs = |path: &&String| seen.get(*path) != expected.get(*path);
    let differences = seen.keys().chain(expected.keys()).filter(differs);
    let differences = Vec::from_iter(differences.map(|path| (path, expected.get(path), seen.get(path))));
    ensure!(differences.is_empty(), "the tool and the kernel read {differences:#?}");
    Ok(seen)
}

/// As tests/tool/image/walk.c prints it.
fn describe(Node { mode, user, group, content }: &Node, format: Format) -> String {
    let rest = match content {
        Content::Folder(_) => String::new(),
        Content::Link(target) => format!(" {}", String::from_utf8_lossy(target)),
        Content::Special(device) if format == Format::Romfs => {
            format!(" {:x}", device >> 16 << 8 | device & 0xff)
        }
        Content::Special(device) => format!(" {device:x}"),
        Content::File(bytes, storage) => {
            let hash =
                bytes.iter().fold(0u32, |hash, byte| hash.wrapping_mul(33).wrapping_add((*byte).into()));
            let place = if *storage == Storage::Compressed { " ram" } else { " flash" };
            format!(" {} {hash:x}{}", bytes.len(), if bytes.starts_with(b"\x7fELF") { place } else { "" })
        }
    };
    format!("{mode:o} {user} {group}{rest}")
}
