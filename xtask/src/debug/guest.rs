//! A guest with the debug server: the project's root on one of our boards, or a user's own image.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Result, anyhow};

use super::console::Console;
use super::network::Network;
use crate::board::{Board, FileSystem};
use crate::loader;
use crate::root::{Image, Loader, Root, UsersImage};

pub const SERVER: &str = "/usr/bin/xtensa-fdpic-server";
/// A shell script that starts the server on `$LINK`.
pub const SCRIPT: &str = "/xtask-debug";
/// The server then says this.
pub const READY: &str = "waits for gdb on";
pub const START_TIME: Duration = Duration::from_secs(180);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Tcp,
    Serial,
}

pub enum System {
    Project(Root, Board, FileSystem),
    Users(Box<UsersImage>),
}

impl System {
    pub fn project(board: Board, file_system: FileSystem, loader: &Loader) -> Result<Self> {
        Self::Project(Root::project()?, board, file_system).with_server(loader)
    }

    pub fn users(image: &Path, loader: &Loader) -> Result<Self> {
        Self::Users(Box::new(UsersImage::open(image)?)).with_server(loader)
    }

    fn with_server(mut self, loader: &Loader) -> Result<Self> {
        self.root().use_loader(loader)?;
        static BUILT: LazyLock<Result<PathBuf>> = LazyLock::new(loader::server);
        self.root().add(BUILT.as_ref().map_err(|error| anyhow!("{error:#}"))?, SERVER)?;
        Ok(self)
    }

    pub fn root(&mut self) -> &mut Root {
        match self {
            Self::Project(root, ..) => root,
            Self::Users(own) => &mut own.root,
        }
    }

    /// A user's image has no network that we can reach, so it always gives its console to a shell.
    pub fn image(&mut self, script: &[u8]) -> Result<Image> {
        fs::write(self.root().host_path(SCRIPT)?, script)?;
        match self {
            Self::Project(root, board, file_system) => root.image(*board, *file_system),
            Self::Users(own) => own.image_with("/bin/sh"),
        }
    }
}

/// The guest is stopped when this is dropped.
pub enum Guest {
    Network(Network),
    Console(Console),
}

impl Guest {
    /// Runs the script, and returns once the server waits for gdb.
    pub fn start(
        image: Image,
        link: Link,
        qemu_flags: &'static [&str],
        output: impl Write + Send + 'static,
    ) -> Result<Self> {
        match link {
            Link::Tcp => Network::start(image, qemu_flags, output).map(Self::Network),
            Link::Serial => Console::start(&image, qemu_flags, output).map(Self::Console),
        }
    }

    /// What to give to `target remote`.
    pub fn address(&self) -> String {
        match self {
            Self::Network(network) => network.address(),
            Self::Console(console) => console.path().into(),
        }
    }

    /// Gives the script time to end, so that its last output is not lost.
    pub fn finish(self, patience: Duration) -> Result<()> {
        match self {
            Self::Network(network) => network.finish(patience),
            Self::Console(console) => console.finish(patience),
        }
    }
}
