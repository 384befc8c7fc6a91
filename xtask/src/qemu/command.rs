//! QEMU's and the kernel's command lines for each board.

use std::process::Command;

use anyhow::Result;

use crate::board::{Board, FileSystem};
use crate::root::{AGENT, Image};
use crate::system;

const PSRAM: u32 = 0x3d80_0000;

pub fn qemu_command(image: &Image, flags: &[&str], agent_argument: &str) -> Result<Command> {
    let mut qemu = Command::new("setpriv");
    qemu.args(["--pdeathsig", "TERM"]).arg(system::emulator(image.board)?);
    qemu.args(["-display", "none", "-no-reboot"]);
    if image.board.has_two_buses() {
        qemu.args(["-M", if image.is_strict { "esp32s3,strict=on" } else { "esp32s3" }]);
        qemu.arg("-kernel").arg(image.path());
    }
    let has_network = flags.contains(&"-nic");
    if let Some(file_system) = image.file_system {
        let kernel = system::kernel(image.board)?;
        if image.board.has_two_buses() {
            qemu.args(["-M", &format!("psram-code={:#x}", PSRAM + image.board.bus_distance())]);
        } else {
            // The kernel uses the RAM from 16 MiB up. A root that runs from RAM gets 4 MiB more.
            qemu.args([
                "-M",
                "lx200",
                "-cpu",
                "dc233c",
                "-m",
                if file_system.runs_from_ram() { "28M" } else { "24M" },
            ]);
            let flash = image.path().to_string_lossy().replace(',', ",,");
            qemu.args(["-drive", &format!("if=pflash,format=raw,readonly=on,file={flash}")]);
            qemu.arg("-kernel").arg(kernel.file);
        }
        qemu.args(["-append", &format!("{} {agent_argument}", kernel_line(image.board, file_system))]);
        qemu.arg("-dtb").arg(if has_network { kernel.network_dtb } else { kernel.dtb });
    }
    if !has_network {
        qemu.args(["-nic", "none"]);
    }
    qemu.args(flags);
    Ok(qemu)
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
