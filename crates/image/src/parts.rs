//! Puts a flash together from a folder of parts, as a build leaves them for `esptool`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

use crate::flash::{Flash, Partition};
use crate::{Format, RootImage, Volume};

/// More than any flash holds.
const LARGEST_PART: u64 = 64 << 20;
const ROOT_FOLDERS: [&str; 3] = ["bin", "lib", "usr"];
const KERNEL_BANNER: &[u8] = b"Linux version ";

pub struct Part {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
    format: Format,
}

impl Part {
    fn write_to(&self, flash: &mut Flash, partition: &str) -> Result<()> {
        flash.write(partition, &self.bytes).with_context(|| self.path.display().to_string())
    }

    fn is_named(&self, stem: &str) -> bool {
        self.path.file_stem().is_some_and(|own| own.eq_ignore_ascii_case(stem))
    }

    fn is_file_system(&self) -> bool {
        self.format.can_be_root() || self.format == Format::Jffs2
    }

    /// The flash that its table describes.
    pub fn flash(&self) -> Result<Flash> {
        Flash::from_table_or_dump(&self.bytes).map_err(|error| anyhow!("{} {error}", self.path.display()))
    }

    /// An ELF kernel has the banner too, but cannot be flashed.
    fn is_kernel(&self) -> bool {
        self.format == Format::Unknown
            && !self.bytes.starts_with(b"\x7fELF")
            && self.bytes.contains(&0)
            && self.bytes.windows(KERNEL_BANNER.len()).any(|window| window == KERNEL_BANNER)
    }
}

/// The first two numbers in the banner of a kernel that lies in `bytes`.
pub fn kernel_version(bytes: &[u8]) -> Option<(u32, u32)> {
    let banners =
        bytes.windows(KERNEL_BANNER.len() + 8).filter_map(|window| window.strip_prefix(KERNEL_BANNER));
    banners.into_iter().find_map(|version| {
        let mut numbers = version
            .split(|byte| !byte.is_ascii_digit())
            .map(|digits| str::from_utf8(digits).ok()?.parse().ok());
        numbers.next()?.zip(numbers.next()?)
    })
}

/// Reads a flash dump, or a folder of parts.
pub fn read_flash(path: &Path) -> Result<Flash> {
    let name = path.display();
    if path.is_dir() {
        let parts = Parts::read(path)?;
        let whole = || {
            let (mut flash, root) = (parts.bootable()?, parts.root()?);
            let name = flash.root()?.name.clone();
            root.write_to(&mut flash, &name).map(|()| flash)
        };
        return whole().context(name.to_string());
    }
    match RootImage::open(path)? {
        RootImage { flash: Some(flash), .. } => Ok(flash),
        RootImage { volume, .. } => bail!(
            "{name} is {}. Name a dump of the whole flash, or the folder that has all its parts",
            volume.format
        ),
    }
}

/// The files of a folder. Each part is told by its content, and by its name only among equals.
pub struct Parts {
    files: Vec<Part>,
    /// The root's partition, if the user has named it.
    partition: Option<String>,
}

impl Parts {
    /// Tells a folder of parts from a root that is a folder.
    pub fn are_in(folder: &Path) -> bool {
        let is_part = |path: PathBuf| {
            matches!(
                format_of(&path),
                Some(Format::Cramfs | Format::Romfs | Format::Jffs2 | Format::PartitionTable)
            )
        };
        !ROOT_FOLDERS.iter().any(|name| folder.join(name).is_dir())
            && files_in(folder).unwrap_or_default().into_iter().any(is_part)
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let files = files_in(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        Ok(Self { files: files.into_iter().map(read_part).collect::<Result<_>>()?, partition: None })
    }

    /// Only the files that hold a table. The folder may be any, so what cannot be read in it is passed over.
    pub fn tables_in(folder: &Path) -> Self {
        let is_table =
            |path: &PathBuf| matches!(format_of(path), Some(Format::PartitionTable | Format::FlashDump));
        let files = files_in(folder).unwrap_or_default().into_iter().filter(is_table);
        // A dump with a root of its own is some other image, and not this one's firmware.
        let is_whole = |part: &Part| {
            part.flash().is_ok_and(|flash| {
                flash.partitions().iter().any(|it| Volume::may_be_a_root(flash.contents(it)))
            })
        };
        Self { files: files.flat_map(read_part).filter(|part| !is_whole(part)).collect(), partition: None }
    }

    pub fn with_root_in(self, partition: Option<&str>) -> Self {
        Self { partition: partition.map(Into::into), ..self }
    }

    pub fn all(&self) -> &[Part] {
        &self.files
    }

    pub fn root(&self) -> Result<&Part> {
        let systems = || self.files.iter().filter(|part| part.is_file_system());
        let is_read_only = |part: &Part| matches!(part.format, Format::Cramfs | Format::Romfs);
        let is_named = |part: &Part| self.partition.as_ref().is_some_and(|name| part.is_named(name));
        // A build may leave the same root in several formats.
        let signs: [&dyn Fn(&Part) -> bool; 7] = [
            &|part| is_named(part) && is_read_only(part),
            &is_named,
            &|part| part.is_named("rootfs") && part.format == Format::Cramfs,
            &|part| is_read_only(part) && Volume::may_be_a_root(&part.bytes),
            &|part| Volume::may_be_a_root(&part.bytes),
            &is_read_only,
            &|part| part.format.can_be_root(),
        ];
        for has_sign in signs {
            let found = choose(systems().filter(|part| has_sign(part)), "root", "rootfs");
            if let Some(root) =
                found.map_err(|both| anyhow!("{both}: choose one with --partition, by its name"))?
            {
                return Ok(root);
            }
        }
        bail!("no file is a root, such as rootfs.cramfs")
    }

    /// The table that is flashed, or else the firmware that it has been merged into, or else its CSV.
    pub fn table(&self) -> Result<Option<&Part>> {
        let is_text = |part: &Part| !part.bytes.starts_with(&crate::table::binary::ENTRY_MAGIC);
        let signs: [&dyn Fn(&Part) -> bool; 3] = [
            &|part| part.format == Format::PartitionTable && !is_text(part),
            &|part| part.format == Format::FlashDump && part.flash().is_ok(),
            &|part| part.format == Format::PartitionTable,
        ];
        for has_sign in signs {
            let mut tables = Vec::from_iter(self.files.iter().filter(|part| has_sign(part)));
            let rows = |part: &Part| part.flash().ok().map(|flash| flash.partitions().to_vec());
            if tables.windows(2).all(|pair| rows(pair[0]) == rows(pair[1])) {
                tables.truncate(1);
            }
            let found = choose(tables.into_iter(), "partition table", "partition-table");
            if let Some(table) = found.map_err(|both| anyhow!("{both}: choose one with --partition-table"))? {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// The file system that is flashed to a partition other than the root's.
    pub fn for_partition(&self, name: &str, partitions: &[Partition]) -> Result<Option<&Part>> {
        let root = self.root().ok().map(|root| &root.path);
        let others = || self.files.iter().filter(|part| part.is_file_system() && Some(&part.path) != root);
        // Some builds call /etc's image after the root that it was cut from.
        let is_unclaimed = |part: &&Part| {
            part.format == Format::Jffs2
                && (part.is_named("rootfs") || !partitions.iter().any(|each| part.is_named(&each.name)))
                && !Volume::may_be_a_root(&part.bytes)
        };
        match others().find(|part| part.is_named(name)) {
            None if name.eq_ignore_ascii_case("etc") => choose(others().filter(is_unclaimed), "/etc", "etc"),
            named => Ok(named),
        }
    }

    /// The flash with its table and its other file systems, but neither kernel nor root. `None` without a table.
    pub fn with_data(&self) -> Result<Option<Flash>> {
        self.table()?.map(|table| self.with_data_in(table.flash()?, &table.path)).transpose()
    }

    /// The same in a flash that has the table of the file `table`.
    pub fn with_data_in(&self, mut flash: Flash, table: &Path) -> Result<Flash> {
        let partitions = flash.partitions().to_vec();
        let root = self.root().ok();
        // The user may have named the root's file, and not its partition.
        let named = self.partition.clone().filter(|name| !root.is_some_and(|root| root.is_named(name)));
        let name = named.or_else(|| Some(flash.named_like(&root?.path)?.name.clone()));
        flash.choose_root(name.as_deref()).map_err(|error| anyhow!("{} {error}", table.display()))?;
        let root = flash.root()?.clone();
        for Partition { name, .. } in partitions.iter().filter(|each| **each != root) {
            self.for_partition(name, &partitions)?.map(|part| part.write_to(&mut flash, name)).transpose()?;
        }
        Ok(flash)
    }

    /// The same with the kernel, so that only a root is wanting.
    pub fn bootable(&self) -> Result<Flash> {
        let mut flash =
            self.with_data()?.context("no file is a partition table, such as partition-table.bin")?;
        let kernel = choose(self.files.iter().filter(|part| part.is_kernel()), "kernel", "xipImage")?;
        kernel.context("no file is a kernel, such as xipImage")?.write_to(&mut flash, "linux")?;
        Ok(flash)
    }
}

fn read_part(path: PathBuf) -> Result<Part> {
    let bytes = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Part { format: Format::of(&bytes), path, bytes })
}

/// By the file's start alone.
fn format_of(path: &Path) -> Option<Format> {
    let mut start = Vec::new();
    File::open(path).ok()?.take(Format::TELLING_SIZE as u64).read_to_end(&mut start).ok()?;
    Some(Format::of(&start))
}

fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(Path::new(".").join(folder))?
        .map(|entry| Ok(folder.join(entry?.file_name())))
        .collect::<io::Result<Vec<_>>>()?;
    files.retain(|path| {
        fs::metadata(path).is_ok_and(|status| status.is_file() && status.len() <= LARGEST_PART)
    });
    files.sort();
    Ok(files)
}

fn choose<'a>(
    candidates: impl Iterator<Item = &'a Part>,
    what: &str,
    usual_name: &str,
) -> Result<Option<&'a Part>> {
    let candidates: Vec<&Part> = candidates.collect();
    match (candidates.iter().find(|part| part.is_named(usual_name)), candidates.as_slice()) {
        (None, [first, second, ..]) => {
            bail!("both {} and {} could be the {what}", first.path.display(), second.path.display())
        }
        (named, all) => Ok(named.or(all.first()).copied()),
    }
}
