//! A guest's root file system: staged in a temporary folder, then made into a flash image.

mod image;
mod users;
mod variant;

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use object::{Object, ObjectSection};
use tempfile::TempDir;
use walkdir::WalkDir;

use crate::board::{Board, FileSystem};
use crate::checkout::project_root;
use crate::system::{self, Toolchain};
use crate::{apt, loader};
pub use image::Image;
pub use users::UsersImage;
pub use variant::System;
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache::{self, Key};

/// The PT_INTERP of every uClibc-ng program.
pub const INTERPRETER: &str = "/lib/ld-uClibc.so.0";
pub const AGENT: &str = "/sbin/xtask-agent";
const MAX_LINKS: usize = 40;

#[derive(Clone)]
pub enum Loader {
    /// The one that the root came with.
    Stock,
    File(PathBuf),
    /// That file as `xtensa-fdpic install --fast-constants` leaves it.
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
}

/// Fills the first spare entry of a loader's dynamic section. docs/esp32s3.md has the format.
fn turn_on_fast_constants(loader: &Path) -> Result<()> {
    const ENTRY: [u32; 2] = [0x6fd9_1c03, 1];
    let mut bytes = fs::read(loader)?;
    let file = object::File::parse(&*bytes)?;
    let (start, size) = file.section_by_name(".dynamic").and_then(|it| it.file_range()).unwrap_or_default();
    let mut spare = bytes[start as usize..][..size as usize].chunks_mut(8).filter(|entry| entry == &[0; 8]);
    let first = spare.next().filter(|_| spare.next().is_some()).context("the loader has no spare entry")?;
    first.copy_from_slice(ENTRY.map(u32::to_le_bytes).as_flattened());
    Ok(fs::write(loader, bytes)?)
}

/// A root that is being put together. Paths in the guest never lead outside it, whatever links it holds.
pub struct Root {
    folder: TempDir,
}

impl Root {
    /// The project's BusyBox, and uClibc-ng with its ldd and ldconfig.
    pub fn project() -> Result<Self> {
        let toolchain = system::toolchain()?;
        let mut root = Self::with_libc(&toolchain)?;
        for tool in ["usr/bin/ldd", "sbin/ldconfig"] {
            root.add(&toolchain.sysroot.join(tool), tool)?;
        }
        let busybox = system::busybox()?;
        root.add(&busybox.join("busybox"), "/bin/busybox")?;
        for applet in fs::read_to_string(busybox.join("busybox.links"))?.lines() {
            symlink("/bin/busybox", root.vacate(Path::new(applet))?)?;
        }
        Ok(root)
    }

    /// Only `toolchain`'s libc, libgcc_s and stock loader.
    pub fn with_libc(toolchain: &Toolchain) -> Result<Self> {
        let mut root = Self::empty()?;
        root.add_libraries(toolchain, &["ld-uClibc", "libuClibc", "libc.so", "libgcc_s.so."])?;
        Ok(root)
    }

    /// The contents of a tar archive.
    pub fn from_archive(archive: &Path) -> Result<Self> {
        apt::ensure(&["xz-utils"])?;
        let root = Self::empty()?;
        process::output(Command::new("tar").arg("-xpf").arg(archive).arg("-C").arg(root.folder.path()))?;
        Ok(root)
    }

    /// A copy of a folder, which stays untouched.
    pub fn from_folder(folder: &Path) -> Result<Self> {
        ensure!(folder.is_dir(), "{} is not a folder", folder.display());
        let mut root = Self::empty()?;
        root.add(folder, "/")?;
        Ok(root)
    }

    fn empty() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("xtask-root-").tempdir()?;
        fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755))?;
        Ok(Self { folder })
    }

    /// Adds libstdc++, building it if need be.
    pub fn add_cxx_library(&mut self) -> Result<()> {
        self.add_libraries(&system::cxx_toolchain()?, &["libstdc++.so."])
    }

    fn add_libraries(&mut self, toolchain: &Toolchain, prefixes: &[&str]) -> Result<()> {
        for entry in fs::read_dir(toolchain.sysroot.join("lib"))? {
            let entry = entry?;
            if prefixes.iter().any(|prefix| entry.file_name().to_string_lossy().starts_with(prefix)) {
                self.add_entry(&entry.path(), &Path::new("/lib").join(entry.file_name()))?;
            }
        }
        Ok(())
    }

    /// Copies a file or a whole folder to `destination`, keeping modes and the links inside the folder.
    pub fn add(&mut self, source: &Path, destination: impl AsRef<Path>) -> Result<()> {
        let source = source.canonicalize().with_context(|| format!("cannot read {}", source.display()))?;
        for entry in WalkDir::new(&source) {
            let entry = entry?;
            let inside = destination.as_ref().join(entry.path().strip_prefix(&source)?);
            self.add_entry(entry.path(), &inside)
                .with_context(|| format!("cannot add {} as {}", entry.path().display(), inside.display()))?;
        }
        Ok(())
    }

    /// Device nodes and the like are left out: the guest mounts its own /dev.
    fn add_entry(&mut self, source: &Path, destination: &Path) -> Result<()> {
        let kind = source.symlink_metadata()?.file_type();
        if kind.is_dir() {
            fs::create_dir_all(self.host_path(destination)?)?;
        } else if kind.is_symlink() {
            symlink(fs::read_link(source)?, self.vacate(destination)?)?;
        } else if kind.is_file() {
            fs::copy(source, self.vacate(destination)?)?;
        }
        Ok(())
    }

    /// Copies `loader` over the file that PT_INTERP leads to, as a user would.
    pub fn use_loader(&mut self, loader: &Loader) -> Result<()> {
        let (Loader::File(file) | Loader::WithFastConstants(file)) = loader else { return Ok(()) };
        let stock = self.host_path(INTERPRETER)?;
        let inside = stock.strip_prefix(self.folder.path())?.to_owned();
        self.add(file, inside)?;
        if matches!(loader, Loader::WithFastConstants(_)) {
            turn_on_fast_constants(&stock)?;
        }
        Ok(fs::set_permissions(stock, fs::Permissions::from_mode(0o755))?)
    }

    /// Where a path in the guest is staged on the host, with every link followed as the guest would.
    pub fn host_path(&self, guest_path: impl AsRef<Path>) -> Result<PathBuf> {
        let top = self.folder.path();
        let mut pending = guest_path.as_ref().to_owned();
        'links: for _ in 0..MAX_LINKS {
            let mut resolved = PathBuf::new();
            let mut components = pending.components();
            while let Some(component) = components.next() {
                match component {
                    Component::Normal(name) => resolved.push(name),
                    Component::ParentDir => drop(resolved.pop()),
                    _ => {}
                }
                if let Ok(target) = fs::read_link(top.join(&resolved)) {
                    resolved.pop();
                    pending = resolved.join(target).join(components.as_path());
                    continue 'links;
                }
            }
            return Ok(top.join(resolved));
        }
        bail!("{}: too many links", guest_path.as_ref().display())
    }

    /// Makes room for a new file or link, and returns its place on the host.
    fn vacate(&mut self, guest_path: &Path) -> Result<PathBuf> {
        let name = guest_path.file_name().context("the destination has no file name")?;
        let folder = self.host_path(guest_path.parent().unwrap_or(Path::new("/")))?;
        fs::create_dir_all(&folder)?;
        let place = folder.join(name);
        if place.symlink_metadata().is_ok() {
            fs::remove_file(&place)?;
        }
        Ok(place)
    }

    fn add_agent(&mut self) -> Result<()> {
        self.add(&agent(&system::toolchain()?.prefix)?, AGENT)
    }

    /// Adds the agent and the mount points, and makes the image.
    pub fn image(&mut self, board: Board, file_system: FileSystem) -> Result<Image> {
        self.add_agent()?;
        for mount_point in ["/dev", "/etc", "/proc", "/tmp"] {
            fs::create_dir_all(self.host_path(mount_point)?)?;
        }
        Image::make(self.folder.path(), board, file_system)
    }

    pub fn usual_image(&mut self, board: Board) -> Result<Image> {
        self.image(board, board.usual_file_system())
    }
}

/// Builds the agent with the compiler `{prefix}gcc`.
pub fn agent(prefix: &str) -> Result<PathBuf> {
    const SOURCES: [&str; 3] = ["qemu/agent/main.c", "qemu/agent/jobs.c", "qemu/agent/copy.c"];
    const FLAGS: &str = "-Os -s -Wall -Wextra -static -no-pie -Wl,-z,stack-size=65536";
    let key = Key::new()
        .text(prefix)
        .text(FLAGS)
        .files(project_root(), &SOURCES)?
        .file(project_root().join("qemu/agent/agent.h"))?;
    let folder = cache::step("agent", &key, |job| {
        apt::ensure(&["build-essential"])?;
        let mut compiler = Command::new(format!("{prefix}gcc"));
        compiler.current_dir(project_root()).args(FLAGS.split(' ')).args(SOURCES);
        job.run(compiler.arg("-o").arg(job.out.join("agent")))
    })?;
    Ok(folder.join("agent"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_never_lead_out_of_the_root() {
        let outside = tempfile::tempdir().unwrap();
        let loader = outside.path().join("loader");
        fs::write(&loader, "ours").unwrap();
        let mut root = Root::empty().unwrap();
        symlink(outside.path(), root.folder.path().join("lib")).unwrap();
        symlink("../../../../../real.so", root.vacate(Path::new(INTERPRETER)).unwrap()).unwrap();

        root.use_loader(&Loader::File(loader)).unwrap();

        assert_eq!(fs::read(root.folder.path().join("real.so")).unwrap(), b"ours");
        assert_eq!(fs::read_dir(outside.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_loop_of_links_is_an_error() {
        let root = Root::empty().unwrap();
        symlink("/a", root.folder.path().join("a")).unwrap();
        assert_eq!(root.host_path("/a/b").unwrap_err().to_string(), "/a/b: too many links");
    }
}
