//! A guest with the debug server: the project's root on one of our boards, or a user's own image.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use xtask::board::{Board, FileSystem};
use xtask::debug::network::Network;
use xtask::root::{Loader, Rootfs, TestRoot};
use xtask::system;
use xtensa_fdpic::debug::console::Console;
use xtensa_fdpic::debug::script::{self, Guest};
use xtensa_fdpic::emulator::{Image, Trial};
use xtensa_fdpic::install::{Companion, Installer};

use crate::session::open_image;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Tcp,
    Serial,
}

pub enum System {
    Project(Rootfs, Board, FileSystem),
    Users(Box<Trial>),
}

/// Knows the server and the loader's symbols that this checkout builds.
pub fn our_installer() -> Result<Option<&'static Installer>> {
    static BUILT: std::sync::LazyLock<Result<Option<Installer>>> = std::sync::LazyLock::new(|| {
        Loader::ours()?.installer(xtask::tool::settings(Companion::DebugServer)?)
    });
    BUILT.as_ref().map(Option::as_ref).map_err(|error| anyhow::anyhow!("{error:#}"))
}

/// Builds all that a session needs, so that a test's time limit is not spent on that.
pub fn prepare(board: Board) -> Result<()> {
    system::gdb()?;
    our_installer()?;
    Rootfs::project()?.usual_image(board).map(drop)
}

impl System {
    pub fn project(board: Board, file_system: FileSystem, loader: &Loader) -> Result<Self> {
        let root = Rootfs::project()?;
        root.use_loader(loader).map(|()| Self::Project(root, board, file_system))
    }

    pub fn users(image: &Path, loader: &Loader) -> Result<Self> {
        Ok(Self::Users(Box::new(open_image(image, loader)?)))
    }

    pub fn root(&self) -> &Rootfs {
        match self {
            Self::Project(root, ..) => root,
            Self::Users(trial) => &trial.root,
        }
    }

    /// Has `change` work on the root as a folder.
    pub fn change_folder(&self, change: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let folder = self.root().as_folder()?;
        change(folder.path())?;
        if matches!(self, Self::Users(_)) { self.root().add(folder.path(), "/") } else { Ok(()) }
    }

    /// A user's image has no network that we can reach, so it always gives its console to a shell.
    pub fn image(&self, script: &[u8]) -> Result<Image> {
        script::add(self.root(), our_installer()?, script)?;
        match self {
            Self::Project(root, board, file_system) => root.board_image(*board, *file_system),
            Self::Users(trial) => trial.image_with("/bin/sh"),
        }
    }
}

/// Runs the script, and returns once the server waits for gdb.
pub fn start(
    image: Image,
    board: Board,
    link: Link,
    output: impl Write + Send + 'static,
) -> Result<Box<dyn Guest>> {
    Ok(match link {
        Link::Tcp => Box::new(Network::start(image, board, &[], output)?),
        Link::Serial => Box::new(Console::start(&image, &[], output)?),
    })
}
