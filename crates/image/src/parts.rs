//! Puts a flash together from a folder of parts, as a build leaves them for `esptool`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::flash::{self, Flash};
use crate::{Format, RootImage};

/// More than any flash holds.
const LARGEST_PART: u64 = 64 << 20;
const KERNEL_BANNER: &[u8] = b"Linux version ";

struct Part {
    path: PathBuf,
    bytes: Vec<u8>,
    format: Format,
}

impl Part {
    fn is_named(&self, stem: &str) -> bool {
        self.path.file_stem().is_some_and(|own| own == stem)
    }

    /// An ELF kernel has the banner too, but cannot be flashed.
    fn is_kernel(&self) -> bool {
        self.format == Format::Unknown
            && !self.bytes.starts_with(b"\x7fELF")
            && self.bytes.contains(&0)
            && self.bytes.windows(KERNEL_BANNER.len()).any(|window| window == KERNEL_BANNER)
    }
}

/// Reads a flash dump, or a folder of parts. Each part is told by its content, and by its name only among equals.
pub fn read_flash(path: &Path) -> Result<Flash> {
    let name = path.display();
    if path.is_dir() {
        return assemble(&read_parts(path).with_context(|| format!("cannot read {name}"))?)
            .context(name.to_string());
    }
    match RootImage::open(path)? {
        RootImage { flash: Some(flash), .. } => Ok(flash),
        RootImage { volume, .. } => bail!(
            "{name} is {}. Name a dump of the whole flash, or the folder that has all its parts",
            volume.format
        ),
    }
}

fn read_parts(folder: &Path) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if fs::metadata(&path).is_ok_and(|status| status.is_file() && status.len() <= LARGEST_PART) {
            let bytes = fs::read(&path).with_context(|| path.display().to_string())?;
            parts.push(Part { format: Format::of(&bytes), path, bytes });
        }
    }
    parts.sort_by(|left, right| left.path.cmp(&right.path));
    Ok(parts)
}

fn assemble(parts: &[Part]) -> Result<Flash> {
    let table =
        choose(parts, "partition table", "partition-table", |part| part.format == Format::PartitionTable)?;
    let table = table.context("no file is a partition table, such as partition-table.bin")?;
    let partitions = flash::read_table(&table.bytes)
        .map_err(|error| anyhow::anyhow!("{} {error}", table.path.display()))?;
    let mut flash = Flash::erased(partitions);

    let kernel = choose(parts, "kernel", "xipImage", Part::is_kernel)?
        .context("no file is a kernel, such as xipImage")?;
    let has_cramfs = parts.iter().any(|part| part.format == Format::Cramfs);
    let is_root =
        |part: &Part| if has_cramfs { part.format == Format::Cramfs } else { part.format.can_be_root() };
    let root =
        choose(parts, "root", "rootfs", is_root)?.context("no file is a root, such as rootfs.cramfs")?;
    let mut placed = vec![("linux".to_owned(), kernel), ("rootfs".to_owned(), root)];

    // Some builds call /etc's image after the root that it was cut from.
    let others: Vec<&str> = flash
        .partitions()
        .iter()
        .map(|each| &*each.name)
        .filter(|name| !["etc", "rootfs"].contains(name))
        .collect();
    let place_of =
        |part: &Part| others.iter().find(|name| part.format == Format::Jffs2 && part.is_named(name));
    placed.extend(parts.iter().filter_map(|part| Some((place_of(part)?.to_string(), part))));
    let etc = choose(parts, "/etc", "etc", |part| part.format == Format::Jffs2 && place_of(part).is_none())?;
    placed.extend(etc.filter(|_| flash.find("etc").is_some()).map(|part| ("etc".to_owned(), part)));
    for (name, part) in placed {
        flash.write(&name, &part.bytes).with_context(|| part.path.display().to_string())?;
    }
    Ok(flash)
}

fn choose<'a>(
    parts: &'a [Part],
    what: &str,
    usual_name: &str,
    fits: impl Fn(&Part) -> bool,
) -> Result<Option<&'a Part>> {
    let candidates: Vec<&Part> = parts.iter().filter(|part| fits(part)).collect();
    match (candidates.iter().find(|part| part.is_named(usual_name)), candidates.as_slice()) {
        (None, [first, second, ..]) => {
            bail!("both {} and {} could be the {what}", first.path.display(), second.path.display())
        }
        (named, all) => Ok(named.or(all.first()).copied()),
    }
}
