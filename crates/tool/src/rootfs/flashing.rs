//! Writes a changed image to a new file, and says how to flash that.

use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Serialize;
use xtensa_fdpic_image::flash::{self, Flash, Partition};
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{Format, RootImage, host, read_file};

use super::Rootfs;
use crate::atomic;
use crate::output::{self, GOOD, Output, Plain, STRONG};

/// What ESP-IDF calls the table that it builds.
const USUAL_TABLE: &str = "partition-table.bin";
/// The result of a dump or of a folder of parts is the root alone if its name has one of these.
const ROOT_EXTENSIONS: [&str; 2] = ["cramfs", "romfs"];

/// Where a changed image goes.
pub struct Destination {
    path: PathBuf,
    /// Whether that is a folder, which gets the other parts too.
    has_parts: bool,
    /// The root's partition, and the file whose table has it.
    place: Option<(Partition, PathBuf)>,
}

#[derive(Serialize)]
pub struct Written {
    #[serde(serialize_with = "output::path")]
    path: PathBuf,
    /// The sizes of the root's file system.
    before: usize,
    after: usize,
    is_whole_flash: bool,
    partition: Option<Place>,
    flash_command: String,
    /// Boots it in the emulator, if the kernel is at hand.
    try_command: Option<String>,
}

#[derive(Serialize)]
struct Place {
    name: String,
    offset: usize,
    size: usize,
    #[serde(serialize_with = "output::path")]
    table: PathBuf,
}

impl Destination {
    /// `None` for a folder, which is changed where it is. `other_inputs` must not be overwritten either.
    pub fn choose(
        root: &Rootfs,
        path: Option<&Path>,
        table: Option<&Path>,
        other_inputs: &[&Path],
    ) -> Result<Option<Self>> {
        let name = root.name();
        let Some(image) = root.image() else {
            ensure!(path.is_none(), "--output is for an image or one file, and {name} is a folder");
            return Ok(None);
        };
        let path = path.with_context(|| {
            format!("{name} is an image, and is never changed: name a new one with --output")
        })?;
        let place = match (table, &image.flash) {
            (Some(_), Some(_)) if root.parts().is_none() => {
                bail!("{name} is a flash dump, and has its own partition table")
            }
            (Some(table), _) => Some((root_partition(table)?, table.into())),
            (None, Some(flash)) => {
                let table = root.parts().map(Parts::table).transpose()?.flatten();
                Some((flash.root()?.clone(), table.map_or(&root.name, |table| &table.path).clone()))
            }
            (None, None) => table_beside(&root.name, image.volume.size),
        };
        let has_parts = root.parts().is_some() && !names_a_root(path);
        if let Ok(old) = fs::metadata(path) {
            if has_parts {
                let is_ours =
                    Parts::are_in(path) || fs::read_dir(path).is_ok_and(|mut all| all.next().is_none());
                ensure!(
                    is_ours,
                    "{name} is a folder of parts, and {} is neither such a folder nor empty",
                    path.display()
                );
            } else {
                ensure!(old.is_file(), "{} is not a regular file", path.display());
            }
            let is_same = |input: &Path| same_file::is_same_file(input, path).unwrap_or(false);
            let parts = root.parts().into_iter().flat_map(Parts::all).map(|part| &*part.path);
            let mut inputs = other_inputs
                .iter()
                .copied()
                .chain([&*root.name])
                .chain(place.iter().map(|it| &*it.1))
                .chain(parts);
            ensure!(
                !inputs.any(is_same),
                "{} is an input, and is never changed: name another file",
                path.display()
            );
        }
        Ok(Some(Self { path: path.into(), has_parts, place }))
    }

    pub fn write(self, root: &Rootfs, output: &Output) -> Result<Written> {
        let image = root.image().context("the root is not an image")?;
        let not_written = || format!("{} was not written", self.path.display());
        let mut bytes = image.volume.write().with_context(not_written)?;
        let (before, after) = (image.volume.size, bytes.len());
        match &self.place {
            Some((Partition { name, size, .. }, table)) if after > *size => {
                let table = table.display();
                let cause =
                    anyhow!("the root takes {after} bytes, and the partition {name} in {table} has {size}");
                return Err(cause.context(not_written()));
            }
            None if after > before => {
                output.warn("the image has grown, and no --partition-table shows that it fits")
            }
            _ => {}
        }
        let whole = image.flash.clone().filter(|_| root.parts().is_none() && !names_a_root(&self.path));
        let is_whole_flash = whole.is_some();
        if let (Some(mut flash), Some((partition, _))) = (whole, &self.place) {
            flash.write(&partition.name, &bytes)?;
            bytes = flash.into_dump();
        }

        let original = root.parts().map(Parts::root).transpose()?.map_or(&root.name, |part| &part.path);
        let file = match root.parts().filter(|_| self.has_parts) {
            Some(parts) => copy_other_parts(parts, original, &self.path).with_context(not_written)?,
            None => self.path.clone(),
        };
        let real = fs::canonicalize(&file).unwrap_or_else(|_| file.clone());
        atomic::create_proven(&real, &bytes, mode_like(original)?, |stored| {
            ensure!(stored == bytes, "the disk gives back other bytes");
            RootImage::read(stored).map(drop).map_err(|error| anyhow!("the new image {error}"))
        })?;

        let partition = self.place.map(|(Partition { name, offset, size, .. }, table)| Place {
            name,
            offset,
            size,
            table,
        });
        let offset = if is_whole_flash { Some(0) } else { partition.as_ref().map(|place| place.offset) };
        let flash_command = flash_command(&file, offset)?;
        let try_command = try_command(root, &self.path, is_whole_flash || self.has_parts)?;
        Ok(Written { try_command, path: file, before, after, is_whole_flash, partition, flash_command })
    }
}

fn names_a_root(path: &Path) -> bool {
    path.extension().is_some_and(|end| ROOT_EXTENSIONS.iter().any(|each| end == *each))
}

/// A dump holds keys, so a new file is no easier to read than the old.
fn mode_like(original: &Path) -> Result<u32> {
    Ok(host::status(&fs::metadata(original)?).mode & 0o666 | 0o200)
}

/// Returns where the root goes.
fn copy_other_parts(parts: &Parts, root: &Path, folder: &Path) -> Result<PathBuf> {
    let place_of = |part: &Path| folder.join(part.file_name().unwrap_or_default());
    fs::create_dir_all(folder)?;
    for part in parts.all().iter().filter(|part| part.path != root) {
        atomic::create(&place_of(&part.path), &part.bytes, mode_like(&part.path)?)?;
    }
    Ok(place_of(root))
}

fn try_command(root: &Rootfs, new: &Path, is_whole: bool) -> Result<Option<String>> {
    let command = format!("xtensa-fdpic run {}", word(new)?);
    let can_boot =
        |folder: &Path| Parts::are_in(folder) && Parts::read(folder).is_ok_and(|it| it.bootable().is_ok());
    let has_kernel =
        root.image().is_some_and(|it| it.flash.as_ref().is_some_and(|flash| flash.find("linux").is_some()));
    let rest = if has_kernel { &root.name } else { atomic::folder_of(&root.name) };
    if !has_kernel && !can_boot(rest) {
        return Ok(None);
    }
    let is_beside = same_file::is_same_file(rest, atomic::folder_of(new)).unwrap_or(false);
    Ok(Some(if is_whole || is_beside { command } else { format!("{command} --parts {}", word(rest)?) }))
}

/// A path as a word of a command.
fn word(path: &Path) -> Result<String> {
    let name = path.to_string_lossy();
    // Programs would read these as an option, or as a file of options.
    let name = if name.starts_with(['-', '@']) { format!("./{name}").into() } else { name };
    // Windows' shells know only double quotes, which none of its names can hold.
    Ok(if cfg!(windows) { format!("\"{name}\"") } else { shlex::try_quote(&name)?.into() })
}

/// From a table, or from a dump that has one.
fn root_partition(table: &Path) -> Result<Partition> {
    let bytes = read_file(table)?;
    let flash = match Format::of(&bytes) {
        Format::FlashDump => Flash::from_dump(bytes),
        Format::PartitionTable => flash::read_table(&bytes).map(Flash::erased),
        other => Err(anyhow!("is {other}, and not a partition table such as {USUAL_TABLE}")),
    };
    flash.and_then(|flash| flash.root().cloned()).map_err(|error| anyhow!("{} {error}", table.display()))
}

/// A table that the image itself does not fit in is for some other image.
fn table_beside(image: &Path, size: usize) -> Option<(Partition, PathBuf)> {
    let table = image.with_file_name(USUAL_TABLE);
    Some((root_partition(&table).ok().filter(|partition| size <= partition.size)?, table))
}

/// Without an offset, `parttool.py` can ask the board.
fn flash_command(path: &Path, offset: Option<usize>) -> Result<String> {
    let name = word(path)?;
    Ok(match offset {
        Some(offset) => format!("esptool.py --chip esp32s3 write_flash {offset:#x} {name}"),
        None => format!("parttool.py write_partition --partition-name rootfs --input {name}"),
    })
}

impl Display for Written {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { before, after, flash_command, .. } = self;
        let change = 100.0 * (*after as f64 / *before as f64 - 1.0);
        let path = self.path.display();
        writeln!(
            out,
            "{GOOD}Wrote{GOOD:#} {path}: the root takes {after} bytes, and took {before} ({change:+.1}%)."
        )?;
        match &self.partition {
            Some(Place { name, offset, size, table }) => {
                let (spare, table) = (size - after, table.display());
                writeln!(
                    out,
                    "It fits the partition {name} at {offset:#x} in {table}, with {spare} bytes to spare."
                )?
            }
            None => {
                writeln!(out, "Give --partition-table to learn whether it fits, and its offset for esptool.")?
            }
        }
        if self.is_whole_flash {
            writeln!(
                out,
                "Its other partitions are as they were dumped. A name in .cramfs or .romfs gets only the root."
            )?;
        }
        if let Some(command) = &self.try_command {
            writeln!(out, "Try it in the emulator with:\n  {STRONG}{}{STRONG:#}", Plain(command))?;
        }
        writeln!(out, "Flash it with:\n  {STRONG}{}{STRONG:#}", Plain(flash_command))
    }
}
