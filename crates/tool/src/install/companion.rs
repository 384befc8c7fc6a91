//! The files that may go into a root beside the loader.

use std::path::PathBuf;

use serde::Serialize;
use xtensa_fdpic_image::board_path;

use crate::carried::{CRASH_LIBRARY, Carried, SERVER};
use crate::elf::Kind;
use crate::rootfs::Rootfs;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Companion {
    /// xtensa-fdpic-server, which lets gdb attach
    DebugServer,
    /// The library behind LD_DEBUG=crash
    CrashReports,
}

impl Companion {
    pub const ALL: [Self; 2] = [Self::DebugServer, Self::CrashReports];

    pub fn file(self) -> &'static Carried {
        match self {
            Self::DebugServer => &SERVER,
            Self::CrashReports => &CRASH_LIBRARY,
        }
    }

    /// Where the shell, or the loader, looks for it.
    pub fn path_in(self, root: &Rootfs) -> PathBuf {
        let folder = match self {
            Self::DebugServer if root.resolve("/usr/bin".as_ref()).is_ok() => "/usr/bin",
            Self::DebugServer => "/bin",
            Self::CrashReports => "/lib",
        };
        board_path::join(folder, self.file().name)
    }

    /// Each has its own name in it, however it has been packed.
    pub fn is_in(self, contents: &[u8]) -> bool {
        let name = self.file().name.as_bytes();
        matches!(Kind::of(contents), Kind::Library | Kind::StaticProgram)
            && contents.windows(name.len()).any(|window| window == name)
    }

    pub fn title_and_use(self) -> (&'static str, &'static str) {
        match self {
            Self::DebugServer => {
                ("the debug server", "`xtensa-fdpic-server --help` on the board says how to start it")
            }
            Self::CrashReports => ("the crash library", "run a program with LD_DEBUG=crash to use it"),
        }
    }
}
