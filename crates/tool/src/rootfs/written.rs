//! What is said of a new image: whether it fits, and how to try it and flash it.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use xtensa_fdpic_image::parts::Parts;

use super::view::Rootfs;
use crate::atomic;
use crate::output::{self, GOOD, Plain, STRONG};

#[derive(Serialize)]
pub struct Written {
    #[serde(serialize_with = "output::path")]
    pub(super) path: PathBuf,
    /// The sizes of the root's file system.
    pub(super) before: usize,
    pub(super) after: usize,
    pub(super) is_whole_flash: bool,
    pub(super) partition: Option<Place>,
    /// Those that have changed too.
    pub(super) other_partitions: Vec<Mounted>,
    /// Only if all is known to fit: flashing erases before it checks.
    pub(super) flash_command: Option<String>,
    /// Boots it in the emulator, if the kernel is at hand.
    pub(super) try_command: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Mounted {
    pub name: String,
    #[serde(serialize_with = "output::path")]
    pub path: PathBuf,
    pub after: usize,
    pub partition: Option<Place>,
}

#[derive(Serialize)]
pub(super) struct Place {
    pub name: String,
    pub offset: usize,
    pub size: usize,
    #[serde(serialize_with = "output::path")]
    pub table: PathBuf,
}

pub(super) fn flash_command(files: &[(usize, PathBuf)]) -> Result<String> {
    let add =
        |command, (offset, file): &(usize, PathBuf)| Ok(format!("{command} {offset:#x} {}", word(file)?));
    files.iter().try_fold("esptool --chip esp32s3 write-flash".into(), add)
}

pub(super) fn try_command(root: &Rootfs, new: &Path, is_whole: bool) -> Result<Option<String>> {
    let mut command = format!("xtensa-fdpic run {}", word(new)?);
    if let Some(name) = &root.partition {
        command += &format!(" --partition {}", word(name.as_ref())?);
    }
    let can_boot =
        |folder: &Path| Parts::are_in(folder) && Parts::read(folder).is_ok_and(|it| it.bootable().is_ok());
    let has_kernel = match root.parts() {
        Some(parts) => parts.bootable().is_ok(),
        None => root
            .image()
            .is_some_and(|it| it.flash.as_ref().is_some_and(|flash| flash.find("linux").is_some())),
    };
    let rest = if has_kernel { root.path() } else { atomic::folder_of(root.path()) };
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

fn write_fit(out: &mut fmt::Formatter, place: Option<&Place>, used: usize) -> fmt::Result {
    let Some(Place { name, offset, size, table }) = place else { return Ok(()) };
    let (spare, table) = (size - used, table.display());
    writeln!(out, "It fits the partition {name} at {offset:#x} in {table}, with {spare} bytes to spare.")
}

impl Display for Written {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { before, after, .. } = self;
        let change = 100.0 * (*after as f64 / (*before).max(1) as f64 - 1.0);
        let path = self.path.display();
        writeln!(
            out,
            "{GOOD}Wrote{GOOD:#} {path}: the root takes {after} bytes, and took {before} ({change:+.1}%)."
        )?;
        write_fit(out, self.partition.as_ref(), *after)?;
        for Mounted { name, path, after, partition } in &self.other_partitions {
            writeln!(out, "{GOOD}Wrote{GOOD:#} {}: {} takes {after} bytes.", path.display(), Plain(name))?;
            write_fit(out, partition.as_ref(), *after)?;
            writeln!(out, "Flashing it replaces whatever the board has stored in {} since.", Plain(name))?;
        }
        if self.is_whole_flash {
            writeln!(
                out,
                "Its other partitions are as they were. A name in .cramfs, .romfs or .jffs2 gets only the root."
            )?;
        }
        if let Some(command) = &self.try_command {
            writeln!(out, "Try it in the emulator with:\n  {STRONG}{}{STRONG:#}", Plain(command))?;
        }
        match &self.flash_command {
            Some(command) => writeln!(
                out,
                "Flash it with:\n  {STRONG}{}{STRONG:#}\nBefore its version 5, the command has an underscore for its hyphen.",
                Plain(command)
            ),
            None => {
                writeln!(out, "Give --partition-table to learn whether it fits, and the command to flash it.")
            }
        }
    }
}
