//! The systems that a test can run on: a libc, and the programs that come with it.

use std::path::PathBuf;

use anyhow::Result;

use crate::checkout::project_root;
use crate::root::{Rootfs, TestRoot};
use crate::system::{self, Toolchain};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum System {
    Project,
    /// libc alone, built with the stack protector and loader debugging.
    Ssp,
    /// libc alone, built without threads.
    Nothreads,
    /// libc alone, built with LinuxThreads.
    Linuxthreads,
    /// A root made by the linker that users have. It lies outside the project, and may be absent.
    Reference,
    /// The same, with the older relocation numbers.
    ReferenceOld,
}

impl System {
    pub fn name(self) -> &'static str {
        match self {
            Self::Project => "project",
            Self::Ssp => "ssp",
            Self::Nothreads => "nothreads",
            Self::Linuxthreads => "linuxthreads",
            Self::Reference => "reference",
            Self::ReferenceOld => "reference-old",
        }
    }

    fn archive(self) -> Option<PathBuf> {
        let name = match self {
            Self::Reference => "root.tar.xz",
            Self::ReferenceOld => "root-old.tar.xz",
            _ => return None,
        };
        Some(project_root().join("../shared/reference").join(name))
    }

    /// The reason to skip this system's tests, if there is one.
    pub fn why_absent(self) -> Option<String> {
        self.archive()
            .filter(|archive| !archive.exists())
            .map(|archive| format!("{} is absent", archive.display()))
    }

    pub fn toolchain(self) -> Result<Toolchain> {
        match self {
            Self::Ssp | Self::Nothreads | Self::Linuxthreads => system::libc_variant(self.name()),
            _ => system::toolchain(),
        }
    }

    pub fn root(self) -> Result<Rootfs> {
        match self.archive() {
            Some(archive) => Rootfs::from_archive(&archive),
            None if self == Self::Project => Rootfs::project(),
            None => Rootfs::with_libc(&self.toolchain()?),
        }
    }
}
