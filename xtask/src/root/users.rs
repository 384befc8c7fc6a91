//! A user's own image, opened so that its root can be changed. The files that it came from are only read.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use xtensa_fdpic_image::flash::Flash;
use xtensa_fdpic_image::{Volume, folder, parts};

use super::image::FLASH_SIZE;
use super::{AGENT, INTERPRETER, Image, Root};

const INIT_TABLE: &str = "/etc/inittab";
/// What BusyBox's init starts without a table, less its shells.
const DEFAULT_INIT_TABLE: &str = "::sysinit:/etc/init.d/rcS\n";

pub struct UsersImage {
    pub root: Root,
    flash: Flash,
    original: Volume,
}

impl UsersImage {
    /// `path` is a flash dump, or a folder of parts.
    pub fn open(path: &Path) -> Result<Self> {
        let (flash, name) = (parts::read_flash(path)?, path.display());
        ensure!(flash.find("linux").is_some(), "{name} has no partition called linux");
        let original = flash.root_volume().map_err(|error| anyhow!("{name} {error}"))?;
        let root = Root::empty()?;
        folder::unpack(&original.root, root.folder.path())?;
        ensure!(root.host_path(INTERPRETER)?.exists(), "{name}: the root has no {INTERPRETER}");
        Ok(Self { root, flash, original })
    }

    /// Boots to the image's own login.
    pub fn image(&self) -> Result<Image> {
        let mut volume = self.original.clone();
        volume.root = folder::gather(self.root.folder.path(), Some(&self.original.root))?;
        let root = volume.write()?;
        let mut flash = self.flash.clone();
        let name = flash.root()?.name.clone();
        flash.make_room(&name, root.len());
        let room = FLASH_SIZE.saturating_sub(flash.root()?.offset);
        ensure!(
            root.len() <= room,
            "the root takes {} KiB, and flash has {} KiB for it",
            root.len() >> 10,
            room >> 10
        );
        flash.write(&name, &root)?;
        Image::of_flash(&flash)
    }

    /// Boots through the image's own init and scripts, and then gives the console to the agent.
    pub fn image_with_agent(&mut self) -> Result<Image> {
        self.root.add_agent()?;
        self.image_with(&format!("{AGENT} console"))
    }

    /// The same with another command on the console.
    pub fn image_with(&mut self, command: &str) -> Result<Image> {
        let path = self.root.host_path(INIT_TABLE)?;
        let table = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => DEFAULT_INIT_TABLE.into(),
            read => read.context(INIT_TABLE)?,
        };
        let table = on_console(&String::from_utf8_lossy(&table), command);
        fs::write(self.root.vacate(INIT_TABLE.as_ref())?, table)?;
        self.image()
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
