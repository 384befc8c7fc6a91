//! Flash images, in each of the ways that a board can hold its root.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempPath;

use super::{AGENT, cramfs};
use crate::{apt, process};

const FLASH_SIZE: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FileSystem {
    /// In place from flash, each file on a page boundary
    Romfs,
    /// In place from flash, files only 16-aligned
    Romfs16,
    /// In place from flash; keeps setuid bits, and root owns every file
    Cramfs,
    /// Compressed cramfs: no in-place support, so text is copied to RAM
    Compressed,
    /// Copied to RAM at boot and run in place there; writable
    Ramfs,
}

/// A flash image in a temporary file.
pub struct Image {
    file: TempPath,
    file_system: FileSystem,
}

impl Image {
    pub(super) fn make(folder: &Path, file_system: FileSystem) -> Result<Self> {
        let file = tempfile::Builder::new().prefix("xtask-image-").tempfile()?.into_temp_path();
        match file_system {
            FileSystem::Romfs => make_romfs(folder, &file, &["-A", "4096,*"])?,
            FileSystem::Romfs16 | FileSystem::Ramfs => make_romfs(folder, &file, &[])?,
            FileSystem::Cramfs => fs::write(&file, cramfs::in_place_image(folder)?)?,
            FileSystem::Compressed => {
                process::output(Command::new("/sbin/mkfs.cramfs").arg(folder).arg(&file))?;
            }
        }
        let size = fs::metadata(&file)?.len();
        ensure!(
            size <= FLASH_SIZE,
            "the root takes {} KiB, and flash holds {} KiB",
            size >> 10,
            FLASH_SIZE >> 10
        );
        fs::File::options().write(true).open(&file)?.set_len(FLASH_SIZE)?;
        Ok(Self { file, file_system })
    }

    pub fn path(&self) -> &Path {
        &self.file
    }

    /// QEMU's `-m`. The kernel uses the RAM from 16 MiB up to there. A root that runs from RAM gets 4 MiB more.
    pub fn memory_end(&self) -> &'static str {
        if matches!(self.file_system, FileSystem::Compressed | FileSystem::Ramfs) { "28M" } else { "24M" }
    }

    /// The end of the kernel's command line. Words after it go to the agent.
    pub fn kernel_arguments(&self) -> String {
        let (kernel, agent) = match self.file_system {
            FileSystem::Romfs | FileSystem::Romfs16 => ("rootfstype=romfs", ""),
            FileSystem::Cramfs | FileSystem::Compressed => ("rootfstype=cramfs", ""),
            FileSystem::Ramfs => ("rootfstype=romfs", "ramfs"),
        };
        format!("root=mtd0 {kernel} ro init={AGENT} -- {agent}")
    }
}

fn make_romfs(folder: &Path, file: &Path, flags: &[&str]) -> Result<()> {
    apt::ensure(&["genromfs"])?;
    let mut genromfs = Command::new("genromfs");
    process::output(genromfs.arg("-d").arg(folder).arg("-f").arg(file).args(["-a", "16"]).args(flags))
        .map(drop)
}
