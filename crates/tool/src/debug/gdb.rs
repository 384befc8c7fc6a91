//! gdb's command line, and the files that it must be able to read.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::carried::{self, DATA_FOLDER, LOADER_SYMBOLS};
use crate::install::Installer;
use crate::rootfs::Rootfs;

const EXTENSION: &str = "gdb/xtensa_fdpic.py";

/// The files last as long as this does.
pub struct Gdb {
    pub command: Command,
    _sysroot: Rootfs,
    /// The extension, and the loader's symbols.
    carried: Rootfs,
}

impl Gdb {
    /// It looks for symbols in `root`, and has those of the installed loader. A gdb of the user's own may lack our
    /// patch, and so gets the extension, which does nothing where the patch is.
    pub fn new(
        program: &Path,
        is_users_own: bool,
        root: &Rootfs,
        installer: Option<&Installer>,
    ) -> Result<Self> {
        let (sysroot, carried) = (root.as_folder()?, Rootfs::temporary()?);
        carried::write_all(carried.path())?;
        let data = carried.path().join(DATA_FOLDER);
        if let Some(installer) = installer {
            fs::write(data.join(LOADER_SYMBOLS.name), installer.loader.file_of_its_build(&LOADER_SYMBOLS)?)?;
        }
        crate::plan::fit_symbols(root, &data.join(LOADER_SYMBOLS.name))?;
        let mut command = Command::new(program);
        command.arg("-q");
        if is_users_own {
            command.arg("-x").arg(data.join(EXTENSION));
        }
        // On a busy host, the guest can take far longer to answer than gdb's usual two seconds.
        command.args(["-ex", "set remotetimeout 120", "-ex", "set breakpoint pending on"]);
        let top = sysroot.path().to_owned();
        let mut gdb = Self { command, _sysroot: sysroot, carried };
        gdb.set_folders("sysroot", [top])?;
        gdb.search_in(Vec::new())?;
        Ok(gdb)
    }

    /// Has it look in these folders too, by each module's name.
    pub fn search_in(&mut self, mut folders: Vec<PathBuf>) -> Result<()> {
        folders.push(self.carried.path().join(DATA_FOLDER));
        self.set_folders("solib-search-path", folders)
    }

    pub fn set_folders(&mut self, setting: &str, folders: impl IntoIterator<Item = PathBuf>) -> Result<()> {
        let folders = folders.into_iter().map(std::path::absolute).collect::<Result<Vec<_>, _>>()?;
        let list = env::join_paths(&folders).with_context(|| format!("gdb cannot be given {folders:?}"))?;
        ensure!(!list.as_encoded_bytes().contains(&b'\n'), "gdb cannot be given {folders:?}");
        self.command.arg("-ex").arg([format!("set {setting} ").as_ref(), &*list].join("".as_ref()));
        Ok(())
    }
}
