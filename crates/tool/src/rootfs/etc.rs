//! `/etc`, where it has a partition of its own.

use std::path::Path;

use anyhow::{Result, anyhow};
use xtensa_fdpic_image::{Format, Node, folder, jffs2, read_file};

use super::Rootfs;
use crate::output::Output;

const USUAL_PARTITION: &str = "etc";

/// What the board mounts over the root's own `/etc`, if that is known.
pub fn find(root: &Rootfs, named: Option<&Path>, output: &Output) -> Result<Option<Node>> {
    let read = |bytes: &[u8], subject: String| {
        let volume = jffs2::read(bytes).map_err(|error| anyhow!("{subject} {error}"))?;
        volume.warnings.iter().for_each(|warning| output.warn(format_args!("{subject} {warning}")));
        Ok(Some(volume.root))
    };
    match named {
        Some(path) if path.is_dir() => return folder::gather(&path.canonicalize()?, None).map(Some),
        Some(path) => return read(&read_file(path)?, path.display().to_string()),
        None => {}
    }
    let in_table =
        partition_in(&String::from_utf8_lossy(&root.read("/etc/fstab".as_ref()).unwrap_or_default()));
    let name = in_table.as_deref().unwrap_or(USUAL_PARTITION);
    let image = root.image();
    let Some(flash) = image.as_ref().and_then(|image| image.flash.as_ref()) else { return Ok(None) };
    let Some(contents) = flash.find(name).map(|partition| flash.contents(partition)) else { return Ok(None) };
    let subject = format!("{} has a partition {name} that", root.name());
    if Format::of(contents) != Format::Jffs2 {
        output.warn(format_args!("{subject} holds no jffs2, so the root's own /etc is used"));
        return Ok(None);
    }
    read(contents, subject)
}

/// The partition that a line such as `mtd:etc /etc jffs2` names.
fn partition_in(fstab: &str) -> Option<String> {
    fstab.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        let name = words.next()?.strip_prefix("mtd:")?;
        (words.next()?.trim_end_matches('/') == "/etc").then(|| name.into())
    })
}
