//! The image that a newcomer has: one of `--images`, or else one in the same form from the project's own system.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtask::board::Board;
use xtask::root::{Rootfs, TestRoot};
use xtask::system;
use xtensa_fdpic::process;
use xtensa_fdpic_image::flash::TABLE_OFFSET;
use xtensa_fdpic_image::{cramfs, folder};

/// Does what BusyBox's `init` would, which the project's BusyBox lacks.
const INIT: &str = "#!/bin/sh\nmount -t proc proc /proc\nmount -t ramfs ramfs /tmp\n\
                    while :; do $(sed -n 's/^console::respawn://p' /etc/inittab); done\n";
const INIT_TABLE: &str = "console::respawn:/bin/sh\n";
const KERNEL_LINE: &str =
    "console=ttyS0 loglevel=1 panic=-1 root=mtd0 rootfstype=cramfs ro bus_distance=0x6000000";

pub enum Sample {
    Project,
    Users(PathBuf),
}

impl Sample {
    pub fn name(&self) -> String {
        match self {
            Self::Project => "project".into(),
            Self::Users(path) => path.file_name().unwrap_or_default().display().to_string(),
        }
    }

    pub fn copy_to(&self, place: &Path) -> Result<()> {
        match self {
            Self::Project => write_parts(place),
            Self::Users(path) => {
                process::output(Command::new("cp").arg("-RL").arg(path).arg(place)).map(drop)
            }
        }
    }

    /// A script to use as the emulator, if one is needed. Users' kernels hold their device tree and their command line,
    /// and ours is given them. It still has the tool find the real emulator.
    pub fn emulator(&self) -> Result<Option<String>> {
        self.emulator_around("$(XTENSA_FDPIC_QEMU= xtensa-fdpic path qemu)")
    }

    /// The same around the emulator that a shell's word names.
    pub fn emulator_around(&self, qemu: &str) -> Result<Option<String>> {
        let tree = system::kernel(Board::Esp32s3)?.dtb;
        let script = format!(
            "#!/bin/sh\nqemu={qemu} || exit\n\
             exec \"$qemu\" \"$@\" -dtb {} -append '{KERNEL_LINE}'\n",
            shlex::try_quote(&tree.to_string_lossy())?
        );
        Ok(matches!(self, Self::Project).then_some(script))
    }
}

fn write_parts(place: &Path) -> Result<()> {
    let root = Rootfs::project()?;
    root.write("/sbin/init", INIT.as_bytes())?;
    root.write("/etc/inittab", INIT_TABLE.as_bytes())?;
    for mount_point in ["/dev", "/proc", "/tmp"] {
        root.make_folder(mount_point)?;
    }
    fs::create_dir(place)?;
    fs::write(place.join("rootfs.cramfs"), cramfs::write(&folder::gather(root.path(), None)?)?)?;
    fs::write(place.join("partition-table.bin"), &xtask::image::erased_flash().bytes()[TABLE_OFFSET..])?;
    Ok(fs::copy(system::kernel(Board::Esp32s3)?.file, place.join("xipImage")).map(drop)?)
}
