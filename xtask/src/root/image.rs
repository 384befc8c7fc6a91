//! Flash images, ready to boot.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempPath;
use xtensa_fdpic::process;
use xtensa_fdpic_image::flash::{Flash, Partition};
use xtensa_fdpic_image::{cramfs, folder};

use crate::board::{Board, FileSystem};
use crate::{apt, system};

pub const FLASH_SIZE: usize = 16 << 20;
/// Where qemu/esp32s3 has the kernel linked, and looks for the root.
const KERNEL_OFFSET: usize = 0x1_0000;
const ROOT_OFFSET: usize = 0x30_0000;

/// A flash image in a temporary file.
pub struct Image {
    file: TempPath,
    pub board: Board,
    /// `None` for a user's image, which has its own kernel.
    pub file_system: Option<FileSystem>,
    /// Whether new code in RAM is fetched stale until the ESP32-S3's caches have been flushed.
    pub is_strict: bool,
}

impl Image {
    pub(super) fn make(folder: &Path, board: Board, file_system: FileSystem) -> Result<Self> {
        let file = temporary_file()?;
        match file_system {
            FileSystem::Romfs => make_romfs(folder, &file, &["-A", "4096,*"])?,
            FileSystem::Romfs16 | FileSystem::Ramfs => make_romfs(folder, &file, &[])?,
            FileSystem::Cramfs => fs::write(&file, cramfs::write(&folder::gather(folder, None)?)?)?,
            FileSystem::Compressed => {
                process::output(Command::new("/sbin/mkfs.cramfs").arg(folder).arg(&file))?;
            }
        }
        Self::of_root(&fs::read(&file)?, board, file_system)
    }

    /// A flash with this file system in it, for the project's own kernel.
    pub fn of_root(root: &[u8], board: Board, file_system: FileSystem) -> Result<Self> {
        let (file, size) = (temporary_file()?, root.len());
        let room = if board.has_two_buses() { FLASH_SIZE - ROOT_OFFSET } else { FLASH_SIZE };
        ensure!(size <= room, "the root takes {} KiB, and flash holds {} KiB", size >> 10, room >> 10);
        if board.has_two_buses() {
            let kernel = Partition::new("linux", KERNEL_OFFSET, ROOT_OFFSET - KERNEL_OFFSET);
            let mut flash = Flash::erased(vec![kernel, Partition::new("rootfs", ROOT_OFFSET, room)]);
            flash.write("linux", &fs::read(system::kernel(board)?.file)?)?;
            flash.write("rootfs", root)?;
            fs::write(&file, flash.bytes())?;
        } else {
            fs::write(&file, root)?;
            fs::File::options().write(true).open(&file)?.set_len(FLASH_SIZE as u64)?;
        }
        Ok(Self { file, board, file_system: Some(file_system), is_strict: false })
    }

    /// A user's own flash.
    pub fn of_flash(flash: &Flash) -> Result<Self> {
        let (file, bytes) = (temporary_file()?, flash.bytes());
        fs::write(&file, &bytes[..bytes.len().min(FLASH_SIZE)])?;
        Ok(Self { file, board: Board::Esp32s3, file_system: None, is_strict: false })
    }

    /// Makes the caches strict, if the board has any and its first program does not itself start from RAM.
    pub fn strict(self) -> Self {
        let is_strict =
            self.board.has_two_buses() && !self.file_system.is_some_and(FileSystem::runs_from_ram);
        Self { is_strict, ..self }
    }

    pub fn path(&self) -> &Path {
        &self.file
    }
}

fn temporary_file() -> Result<TempPath> {
    Ok(tempfile::Builder::new().prefix("xtask-image-").tempfile()?.into_temp_path())
}

fn make_romfs(folder: &Path, file: &Path, flags: &[&str]) -> Result<()> {
    apt::ensure(&["genromfs"])?;
    let mut genromfs = Command::new("genromfs");
    process::output(genromfs.arg("-d").arg(folder).arg("-f").arg(file).args(["-a", "16"]).args(flags))
        .map(drop)
}
