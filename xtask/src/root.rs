//! The roots of the project's own boards: staged in a temporary folder, then made into a flash image.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtensa_fdpic::emulator::{AGENT, Image};
use xtensa_fdpic::install::{Installer, Settings};
use xtensa_fdpic::output::Output;
use xtensa_fdpic::process;
pub use xtensa_fdpic::rootfs::Rootfs;

use crate::board::{Board, FileSystem};
use crate::system::{self, Toolchain};
use crate::{apt, guest_programs, image, loader};

/// The PT_INTERP of every uClibc-ng program.
pub const INTERPRETER: &str = "/lib/ld-uClibc.so.0";

#[derive(Clone)]
pub enum Loader {
    /// The one that the root came with.
    Stock,
    File(PathBuf),
    WithFastConstants(PathBuf),
}

impl Loader {
    /// Builds this project's loader.
    pub fn ours() -> Result<Self> {
        Ok(Self::File(loader::build()?))
    }

    pub fn with_fast_constants(&self) -> Self {
        match self {
            Self::File(file) => Self::WithFastConstants(file.clone()),
            other => other.clone(),
        }
    }

    /// `None` for stock.
    pub fn installer(&self, settings: Settings) -> Result<Option<Installer>> {
        let (Self::File(file) | Self::WithFastConstants(file)) = self else { return Ok(None) };
        let is_fast = matches!(self, Self::WithFastConstants(_));
        let settings = Settings { loader: Some(file.clone()), no_fast_constants: !is_fast, ..settings };
        Installer::new(&settings, is_fast, &Output::default()).map(Some)
    }
}

/// What the test system adds to a root.
pub trait TestRoot: Sized {
    /// The project's BusyBox, and uClibc-ng with its ldd and ldconfig.
    fn project() -> Result<Self>;
    /// Only `toolchain`'s libc, libgcc_s and stock loader.
    fn with_libc(toolchain: &Toolchain) -> Result<Self>;
    /// The contents of a tar archive.
    fn from_archive(archive: &Path) -> Result<Self>;
    /// Adds libstdc++, building it if need be.
    fn add_cxx_library(&self) -> Result<()>;
    fn use_loader(&self, loader: &Loader) -> Result<()>;
    fn use_loader_with(&self, loader: &Loader, settings: Settings) -> Result<()>;
    /// Adds the agent and the mount points, and makes the image.
    fn board_image(&self, board: Board, file_system: FileSystem) -> Result<Image>;

    fn usual_image(&self, board: Board) -> Result<Image> {
        self.board_image(board, board.usual_file_system())
    }
}

impl TestRoot for Rootfs {
    fn project() -> Result<Self> {
        let (toolchain, busybox) = (system::toolchain()?, system::busybox()?);
        let root = Self::with_libc(&toolchain)?;
        for tool in ["usr/bin/ldd", "sbin/ldconfig"] {
            root.add(&toolchain.sysroot.join(tool), tool)?;
        }
        root.add(&busybox.join("busybox"), "/bin/busybox")?;
        for applet in fs::read_to_string(busybox.join("busybox.links"))?.lines() {
            root.link(applet, "/bin/busybox".as_ref())?;
        }
        Ok(root)
    }

    fn with_libc(toolchain: &Toolchain) -> Result<Self> {
        let root = Self::temporary()?;
        add_libraries(&root, toolchain, &["ld-uClibc", "libuClibc", "libc.so", "libgcc_s.so."]).map(|()| root)
    }

    fn from_archive(archive: &Path) -> Result<Self> {
        apt::ensure(&["xz-utils"])?;
        let root = Self::temporary()?;
        process::output(Command::new("tar").arg("-xpf").arg(archive).arg("-C").arg(root.path())).map(|_| root)
    }

    fn add_cxx_library(&self) -> Result<()> {
        add_libraries(self, &system::cxx_toolchain()?, &["libstdc++.so."])
    }

    fn use_loader(&self, loader: &Loader) -> Result<()> {
        self.use_loader_with(loader, Settings::default())
    }

    fn use_loader_with(&self, loader: &Loader, settings: Settings) -> Result<()> {
        let installer = loader.installer(settings)?;
        installer.iter().try_for_each(|it| it.install_as(self, INTERPRETER.as_ref(), &Output::default()))
    }

    fn board_image(&self, board: Board, file_system: FileSystem) -> Result<Image> {
        self.add(&guest_programs::agent()?, AGENT)?;
        for mount_point in ["/dev", "/etc", "/proc", "/tmp"] {
            self.make_folder(mount_point)?;
        }
        image::of_folder(&self.host_path("/")?, board, file_system)
    }
}

fn add_libraries(root: &Rootfs, toolchain: &Toolchain, prefixes: &[&str]) -> Result<()> {
    for entry in fs::read_dir(toolchain.sysroot.join("lib"))? {
        let entry = entry?;
        if prefixes.iter().any(|prefix| entry.file_name().to_string_lossy().starts_with(prefix)) {
            let place = Path::new("/lib").join(entry.file_name());
            match fs::read_link(entry.path()) {
                Ok(target) => root.link(place, &target)?,
                Err(_) => root.add(&entry.path(), place)?,
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_never_lead_out_of_the_root() {
        let (outside, root) = (tempfile::tempdir().unwrap(), Rootfs::temporary().unwrap());
        root.make_folder(outside.path()).unwrap();
        root.link("/lib", outside.path()).unwrap();
        root.link(INTERPRETER, "../../../../../real.so".as_ref()).unwrap();

        let loader = loader::build().unwrap();
        root.use_loader(&Loader::File(loader.clone())).unwrap();

        assert_eq!(fs::read(root.path().join("real.so")).unwrap(), fs::read(loader).unwrap());
        assert_eq!(fs::read_dir(outside.path()).unwrap().count(), 0);
    }

    #[test]
    fn a_loop_of_links_is_an_error() {
        let root = Rootfs::temporary().unwrap();
        root.link("/a", "/a".as_ref()).unwrap();
        let error = format!("{:#}", root.host_path("/a/b").unwrap_err());
        assert_eq!(error, "/a/b: too many levels of symbolic links");
    }
}
