//! Flash images for the project's boards, with QEMU's and the kernel's command lines.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use xtensa_fdpic::emulator::{AGENT, FLASH_SIZE, Image};
use xtensa_fdpic::process;
use xtensa_fdpic_image::flash::{Flash, Partition};
use xtensa_fdpic_image::{cramfs, folder};

use crate::board::{Board, FileSystem};
use crate::{apt, system};

/// Where qemu/esp32s3 has the kernel linked, and looks for the root.
const KERNEL_OFFSET: usize = 0x1_0000;
const ROOT_OFFSET: usize = 0x30_0000;
const PSRAM: u32 = 0x3d80_0000;

pub(crate) fn of_folder(folder: &Path, board: Board, file_system: FileSystem) -> Result<Image> {
    let file = tempfile::NamedTempFile::new()?.into_temp_path();
    match file_system {
        FileSystem::Romfs => make_romfs(folder, &file, &["-A", "4096,*"])?,
        FileSystem::Romfs16 | FileSystem::Ramfs => make_romfs(folder, &file, &[])?,
        FileSystem::Cramfs => fs::write(&file, cramfs::write(&folder::gather(folder, None)?)?)?,
        FileSystem::Compressed => {
            process::output(Command::new("/sbin/mkfs.cramfs").arg(folder).arg(&file))?;
        }
    }
    of_root(&fs::read(&file)?, board, file_system)
}

/// A flash with this file system in it, for the project's own kernel.
pub fn of_root(root: &[u8], board: Board, file_system: FileSystem) -> Result<Image> {
    let (size, room) =
        (root.len(), if board.has_two_buses() { FLASH_SIZE - ROOT_OFFSET } else { FLASH_SIZE });
    ensure!(size <= room, "the root takes {} KiB, and flash holds {} KiB", size >> 10, room >> 10);
    let (qemu, kernel) = (system::emulator(board)?, system::kernel(board)?);
    let mut image;
    if board.has_two_buses() {
        let mut flash = erased_flash();
        flash.write("linux", &fs::read(kernel.file)?)?;
        flash.write("rootfs", root)?;
        image = Image::of_esp32s3(qemu, &flash)?;
        image
            .arguments
            .extend(["-M".into(), format!("psram-code={:#x}", PSRAM + board.bus_distance()).into()]);
        image.can_be_strict = !file_system.runs_from_ram();
    } else {
        image = Image::new(qemu, root)?;
        fs::File::options().write(true).open(image.path())?.set_len(FLASH_SIZE as u64)?;
        // The kernel uses the RAM from 16 MiB up. A root that runs from RAM gets 4 MiB more.
        let ram = if file_system.runs_from_ram() { "28M" } else { "24M" };
        let drive = format!(
            "if=pflash,format=raw,readonly=on,file={}",
            image.path().to_string_lossy().replace(',', ",,")
        );
        image
            .arguments
            .extend(["-M", "lx200", "-cpu", "dc233c", "-m", ram, "-drive", &drive].map(Into::into));
        image.arguments.extend(["-kernel".into(), kernel.file.into()]);
    }
    image.arguments.extend(["-dtb".into(), kernel.dtb.into()]);
    image.kernel_line = Some(kernel_line(board, file_system));
    Ok(image)
}

/// With the partitions of the board `esp32s3`.
pub fn erased_flash() -> Flash {
    let linux = Partition::new("linux", KERNEL_OFFSET, ROOT_OFFSET - KERNEL_OFFSET);
    Flash::erased(vec![linux, Partition::new("rootfs", ROOT_OFFSET, FLASH_SIZE - ROOT_OFFSET)])
}

/// Words after it go to the agent.
fn kernel_line(board: Board, file_system: FileSystem) -> String {
    let kind = match file_system {
        FileSystem::Romfs | FileSystem::Romfs16 | FileSystem::Ramfs => "romfs",
        FileSystem::Cramfs | FileSystem::Compressed => "cramfs",
    };
    // At this log level the kernel speaks only when it dies.
    let mut line = format!("console=ttyS0 loglevel=1 panic=-1 root=mtd0 rootfstype={kind} ro init={AGENT}");
    if board.has_two_buses() {
        line += &format!(" bus_distance={:#x}", board.bus_distance());
    }
    if board == Board::Esp32s3Old {
        line += " execfn_is_offset";
    }
    line + match file_system {
        FileSystem::Ramfs => " -- ramfs",
        _ if board.has_two_buses() => " -- jffs2",
        _ => " --",
    }
}

fn make_romfs(folder: &Path, file: &Path, flags: &[&str]) -> Result<()> {
    apt::ensure(&["genromfs"])?;
    let mut genromfs = Command::new("genromfs");
    process::output(genromfs.arg("-d").arg(folder).arg("-f").arg(file).args(["-a", "16"]).args(flags))
        .map(drop)
}
