//! A copy of a user's ESP32-S3 image, to be changed and booted. The files that it came from are only read.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xtensa_fdpic_image::RootImage;
use xtensa_fdpic_image::flash::Flash;
use xtensa_fdpic_image::parts::{self, Parts};

use super::image::Image;
use super::qemu::Qemu;
use super::room;
use crate::output::Output;
use crate::rootfs::{Partitions, Rootfs};
use crate::{atomic, carried};

pub const AGENT: &str = "/sbin/xtensa-fdpic-agent";
const INIT_TABLE: &str = "/etc/inittab";
/// What BusyBox's init starts without a table, less its shells.
const DEFAULT_INIT_TABLE: &str = "::sysinit:/etc/init.d/rcS\n";

#[derive(Clone, clap::Args)]
pub struct Subject {
    /// A dump of the whole flash, the folder that has its parts, or a root with those parts beside it
    pub image: PathBuf,
    /// Take the kernel, the partition table and /etc from this folder or dump
    #[arg(long, value_name = "PATH")]
    pub parts: Option<PathBuf>,
    /// The partition that is the root [default: rootfs, or else the only one that holds a root]
    #[arg(long, value_name = "NAME")]
    pub partition: Option<String>,
    /// Your own build of the project's emulator [default: $XTENSA_FDPIC_QEMU, or else the tool's]
    #[arg(long, value_name = "PROGRAM")]
    pub qemu: Option<PathBuf>,
}

pub struct Trial {
    /// Without what is mounted over it.
    pub root: Rootfs,
    /// The same root with the flash's other file systems.
    pub mounted: Rootfs,
    /// All but the root.
    flash: Flash,
    qemu: Option<PathBuf>,
}

impl Trial {
    pub fn open(subject: &Subject, output: &Output) -> Result<Self> {
        let partition = subject.partition.as_deref();
        let named = Partitions { partition: subject.partition.clone(), partition_table: None };
        let root = Rootfs::open_in(&subject.image, &named, output)?;
        let flash = flash_around(&root, subject.parts.as_deref(), partition)?;
        let name = subject.parts.as_ref().unwrap_or(&subject.image).display();
        ensure!(flash.find("linux").is_some(), "{name} has no partition called linux");
        let mounted = root.copy()?.mounted_from(Some(&flash), None, output)?.under_kernel_in(flash.bytes());
        Ok(Self { root: mounted.unmounted(), mounted, flash, qemu: subject.qemu.clone() })
    }

    pub fn copy(&self) -> Result<Self> {
        let mounted = self.mounted.copy()?;
        Ok(Self { root: mounted.unmounted(), mounted, flash: self.flash.clone(), qemu: self.qemu.clone() })
    }

    /// Boots to the image's own login. The root's partition grows if need be.
    pub fn image(&self) -> Result<Image> {
        let root = self.root.image().context("the copy is not in memory")?.volume.write()?;
        let mut flash = self.flash.clone();
        flash.root().with_context(|| self.root.name().to_string())?;
        for mount in self.mounted.mounts().filter(|mount| mount.is_changed()) {
            mount.partition.iter().try_for_each(|name| flash.write(name, &mount.volume().write()?))?;
        }
        let flash = room::with_root(&flash, &root, |name| {
            self.mounted
                .mounts()
                .find(|mount| mount.partition.as_deref() == Some(name))?
                .volume()
                .write()
                .ok()
        })?;
        Image::of_esp32s3(Qemu::find(self.qemu.as_deref())?, &flash)
    }

    /// Boots through the image's own init and scripts, and then gives the console to the agent.
    pub fn image_with_agent(&self) -> Result<Image> {
        self.root.write(AGENT, carried::AGENT.bytes)?;
        self.image_with(&format!("{AGENT} console"))
    }

    /// The same with another command on the console.
    pub fn image_with(&self, command: &str) -> Result<Image> {
        let table = match self.root.read(INIT_TABLE.as_ref()) {
            Err(error) if error.kind() == ErrorKind::NotFound => DEFAULT_INIT_TABLE.as_bytes().into(),
            read => read.context(INIT_TABLE)?,
        };
        let copy = self.copy()?;
        copy.root.write(INIT_TABLE, on_console(&String::from_utf8_lossy(&table), command).as_bytes())?;
        copy.image()
    }
}

fn flash_around(root: &Rootfs, named: Option<&Path>, partition: Option<&str>) -> Result<Flash> {
    let bootable = |folder: &Path| Parts::read(folder)?.with_root_in(partition).bootable();
    let dump = root.image().and_then(|image| image.flash.clone());
    match (named, root.parts(), dump) {
        (Some(folder), ..) if folder.is_dir() => bootable(folder).context(folder.display().to_string()),
        (Some(dump), ..) if partition.is_none() => parts::read_flash(dump),
        (Some(dump), ..) => RootImage::open_partition(dump, partition)?.flash.context("--parts needs a whole flash"),
        (None, Some(parts), _) => parts.bootable().context(root.name().to_string()),
        (None, None, Some(dump)) => Ok(dump),
        (None, None, None) => bootable(atomic::folder_of(root.path())).map_err(|cause| {
            anyhow::anyhow!(
                "{} is only a root, and beside it {cause:#}. Name the folder or the dump that has the rest with --parts",
                root.name()
            )
        }),
    }
}

/// Puts `command` in the place of whatever would read a terminal.
fn on_console(table: &str, command: &str) -> String {
    let reads_terminal = |line: &&str| {
        let [_, _, action, command] = line.splitn(4, ':').collect::<Vec<_>>()[..] else { return false };
        let name = |word: &str| word.rsplit(['/', '-']).next().unwrap_or_default().to_owned();
        let words: Vec<String> =
            command.split('#').next().unwrap_or_default().split_whitespace().map(name).collect();
        let is_login = words.iter().any(|word| word.ends_with("getty") || word == "login");
        let is_shell =
            words.iter().all(|word| word.ends_with("sh") || ["cttyhack", "l", "i"].contains(&&**word));
        action == "askfirst" || action == "respawn" && (is_login || is_shell)
    };
    let kept: String =
        table.lines().filter(|line| !reads_terminal(line)).map(|line| format!("{line}\n")).collect();
    format!("{kept}console::respawn:{command}\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_agent_replaces_logins_and_shells_but_no_service() {
        let services =
            "::sysinit:/etc/init.d/rcS\n::respawn:/usr/sbin/crond -f\n::respawn:/bin/sh /etc/watch\n";
        let terminals = "console::respawn:/sbin/getty -L  console 0 vt100 # GENERIC_SERIAL\r\n\
                         ::respawn:-/bin/sh\nttyS0::respawn:/bin/cttyhack /bin/bash -l\n::askfirst:/bin/menu";
        assert_eq!(
            on_console(&[services, terminals].concat(), "agent"),
            format!("{services}console::respawn:agent\n")
        );
    }
}
