//! `/etc/fstab`.

use std::path::PathBuf;

const IN_RAM: [&str; 8] = ["tmpfs", "ramfs", "proc", "sysfs", "devpts", "devtmpfs", "debugfs", "configfs"];
const BY_NAME: [&str; 5] =
    ["mtd:", "/dev/mtd/by-name/", "/dev/disk/by-partlabel/", "PARTLABEL=", "/dev/mtd:"];
const BY_NUMBER: [&str; 5] = ["/dev/mtdblock/", "/dev/mtdblock", "/dev/mtd/", "/dev/mtd", "mtd"];

#[derive(Clone, Debug, PartialEq)]
pub enum Device {
    Partition(String),
    /// Linux counts the table's rows from 0.
    Numbered(usize),
    Ram,
    /// A card, a server, or a folder to be bound.
    Other,
}

pub struct Line {
    /// As it is written.
    pub source: String,
    pub device: Device,
    pub place: PathBuf,
    pub kind: String,
}

/// Those with `noauto` too, since a start-up script mounts them. The root's own line and swap are left out.
pub fn parse(text: &str) -> Vec<Line> {
    let line = |line: &str| {
        let mut words = line.split_whitespace().map(|word| word.replace("\\040", " "));
        let source = words.next().filter(|word| !word.starts_with('#'))?;
        let place =
            words.next().filter(|word| word.starts_with('/') && !word.trim_matches('/').is_empty())?;
        let kind = words.next().unwrap_or_default();
        Some(Line { device: device(&source, &kind), place: place.into(), source, kind })
    };
    text.lines().filter_map(line).collect()
}

fn device(source: &str, kind: &str) -> Device {
    let named = BY_NAME.iter().find_map(|prefix| source.strip_prefix(prefix));
    let numbered = BY_NUMBER.iter().find_map(|prefix| source.strip_prefix(prefix)?.parse().ok());
    match (named, numbered) {
        _ if IN_RAM.contains(&kind) => Device::Ram,
        (Some(name), _) => Device::Partition(name.trim_matches('"').into()),
        (None, Some(number)) => Device::Numbered(number),
        (None, None) => Device::Other,
    }
}
