//! Puts a flash together from a folder of parts, as a build leaves them for `esptool`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

use crate::flash::{self, Flash};
use crate::{Format, RootImage};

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

/// Reads a flash dump, or a folder of parts.
pub fn read_flash(path: &Path) -> Result<Flash> {
    let name = path.display();
    if path.is_dir() {
        let parts = Parts::read(path)?;
        let whole = || {
            let (mut flash, root) = (parts.bootable()?, parts.root()?);
            root.write_to(&mut flash, "rootfs").map(|()| flash)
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
pub struct Parts(Vec<Part>);

impl Parts {
    /// Tells a folder of parts from a root that is a folder.
    pub fn are_in(folder: &Path) -> bool {
        let is_part = |path: PathBuf| {
            let mut start = Vec::new();
            let read = File::open(path)
                .and_then(|file| file.take(Format::TELLING_SIZE as u64).read_to_end(&mut start));
            read.is_ok()
                && matches!(Format::of(&start), Format::Cramfs | Format::Romfs | Format::PartitionTable)
        };
        !ROOT_FOLDERS.iter().any(|name| folder.join(name).is_dir())
            && files_in(folder).unwrap_or_default().into_iter().any(is_part)
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let read = |path: PathBuf| {
            let bytes = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
            Ok(Part { format: Format::of(&bytes), path, bytes })
        };
        let files = files_in(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        files.into_iter().map(read).collect::<Result<_>>().map(Self)
    }

    pub fn all(&self) -> &[Part] {
        &self.0
    }

    pub fn root(&self) -> Result<&Part> {
        let has_cramfs = self.0.iter().any(|part| part.format == Format::Cramfs);
        let is_root =
            |part: &Part| if has_cramfs { part.format == Format::Cramfs } else { part.format.can_be_root() };
        choose(&self.0, "root", "rootfs", is_root)?.context("no file is a root, such as rootfs.cramfs")
    }

    /// The table by itself, or else the firmware that it has been merged into.
    pub fn table(&self) -> Result<Option<&Part>> {
        let of = |format| choose(&self.0, "partition table", "partition-table", |part| part.format == format);
        of(Format::PartitionTable).transpose().or_else(|| of(Format::FlashDump).transpose()).transpose()
    }

    /// The flash with its table and its jffs2 partitions, but neither kernel nor root. `None` without a table.
    pub fn with_data(&self) -> Result<Option<Flash>> {
        let Some(table) = self.table()? else { return Ok(None) };
        let at = if table.format == Format::FlashDump { flash::find_table(&table.bytes) } else { None };
        let partitions = flash::read_table(&table.bytes[at.unwrap_or_default()..]);
        let mut flash =
            Flash::erased(partitions.map_err(|error| anyhow!("{} {error}", table.path.display()))?);

        // Some builds call /etc's image after the root that it was cut from.
        let names = flash.partitions().iter().map(|each| each.name.clone());
        let others = Vec::from_iter(names.filter(|name| !["etc", "rootfs"].contains(&name.as_str())));
        let place_of =
            |part: &Part| others.iter().find(|name| part.format == Format::Jffs2 && part.is_named(name));
        for (name, part) in self.0.iter().filter_map(|part| Some((place_of(part)?, part))) {
            part.write_to(&mut flash, name)?;
        }
        let is_etc = |part: &Part| part.format == Format::Jffs2 && place_of(part).is_none();
        if let Some(etc) = choose(&self.0, "/etc", "etc", is_etc)?.filter(|_| flash.find("etc").is_some()) {
            etc.write_to(&mut flash, "etc")?;
        }
        Ok(Some(flash))
    }

    /// The same with the kernel, so that only a root is wanting.
    pub fn bootable(&self) -> Result<Flash> {
        let mut flash =
            self.with_data()?.context("no file is a partition table, such as partition-table.bin")?;
        let kernel = choose(&self.0, "kernel", "xipImage", Part::is_kernel)?;
        kernel.context("no file is a kernel, such as xipImage")?.write_to(&mut flash, "linux")?;
        Ok(flash)
    }
}

fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|path| {
        fs::metadata(path).is_ok_and(|status| status.is_file() && status.len() <= LARGEST_PART)
    });
    files.sort();
    Ok(files)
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
