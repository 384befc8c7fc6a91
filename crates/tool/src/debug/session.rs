//! What is debugged, and what gdb is told, in whichever guest.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::gdb::Gdb;
use super::script::{Guest, SERVER, StillRunning};
use crate::atomic;
use crate::elf::Kind;
use crate::process::Interruption;
use crate::rootfs::Rootfs;

const EXIT_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, clap::Args)]
pub struct Session {
    /// The program to start: a file here, which goes in the guest's /, or a path in the image
    program: PathBuf,
    /// Put a library or plug-in in the guest's /lib
    #[arg(long, short, value_name = "FILE")]
    library: Vec<PathBuf>,
    /// Run this module from RAM too, as the program and each --library are
    #[arg(long, value_name = "NAME")]
    copy: Vec<OsString>,
    /// Where `install --debug-dir` put the symbols of a packed image
    #[arg(long, value_name = "DIR")]
    debug_dir: Vec<PathBuf>,
    /// Run this gdb command once connected
    #[arg(long, value_name = "COMMAND")]
    ex: Vec<String>,
    /// Leave after those commands
    #[arg(long)]
    batch: bool,
    /// The program's arguments
    #[arg(last = true)]
    arguments: Vec<OsString>,
}

impl Session {
    /// The host's files, each with its place in the guest.
    pub fn files(&self) -> Result<Vec<(&Path, PathBuf)>> {
        let program = (!self.is_in_image()).then_some(("/", &self.program));
        let all = program.into_iter().chain(self.library.iter().map(|library| ("/lib", library)));
        all.map(|(folder, file)| Ok((file.as_path(), place_in(folder, file)?))).collect()
    }

    fn is_in_image(&self) -> bool {
        self.program.is_absolute() && !fs::read(&self.program).is_ok_and(|bytes| is_xtensa(&bytes))
    }

    /// Adds the files, and returns the script that starts the server.
    pub fn furnish(&self, root: &Rootfs) -> Result<Vec<u8>> {
        let program = self.add_files(root, &self.files()?)?;
        self.script(SERVER, &program)
    }

    /// Puts `files`, which are those of [`Session::files`] at any places, in the root. Returns the program's path.
    pub(super) fn add_files(&self, root: &Rootfs, files: &[(&Path, PathBuf)]) -> Result<PathBuf> {
        for folder in &self.debug_dir {
            fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        }
        files.iter().try_for_each(|(file, place)| root.add(file, place))?;
        let program = files.first().filter(|_| !self.is_in_image()).map_or(&self.program, |(_, place)| place);
        ensure!(root.is_file(program), "{} is no Xtensa program, here or in the image", program.display());
        Ok(program.clone())
    }

    pub(super) fn script(&self, server: &str, program: &Path) -> Result<Vec<u8>> {
        let files = self.library.iter().map(PathBuf::as_path).chain([program]).filter_map(Path::file_name);
        let copied =
            Vec::from_iter(files.chain(self.copy.iter().map(OsString::as_os_str))).join(",".as_ref());
        let words = ["--copy".as_ref(), &*copied, program.as_os_str()].into_iter();
        let words = words.chain(self.arguments.iter().map(OsString::as_os_str));
        let quoted = shlex::bytes::try_join(words.map(|word| word.as_encoded_bytes()))?;
        Ok([format!("exec {server} \"$LINK\" ").into_bytes(), quoted].concat())
    }

    /// Runs gdb to its end, and returns its status.
    pub fn attend(&self, mut gdb: Gdb, guest: Box<dyn Guest>) -> Result<ExitCode> {
        gdb.search_in(self.files()?.iter().map(|(file, _)| atomic::folder_of(file).into()).collect())?;
        if !self.debug_dir.is_empty() {
            gdb.set_folders("debug-file-directory", self.debug_dir.iter().cloned())?;
        }
        let command = gdb.command.args(["-ex", &format!("target remote {}", guest.address())]);
        command.args(self.batch.then_some("-batch")).args(self.ex.iter().flat_map(|each| ["-ex", each]));
        // Ctrl-C is for gdb, which stops the program with it.
        let interruption = Interruption::defer()?;
        let status =
            command.status().with_context(|| format!("cannot start {}", command.get_program().display()))?;
        drop(interruption);
        match guest.finish(EXIT_TIME) {
            // The user may well have detached from a program that never ends.
            Err(error) if !error.is::<StillRunning>() => Err(error.context("the guest failed")),
            _ => Ok(ExitCode::from(status.code().unwrap_or(1) as u8)),
        }
    }
}

fn is_xtensa(contents: &[u8]) -> bool {
    !matches!(Kind::of(contents), Kind::Foreign { .. } | Kind::Unusable { .. } | Kind::Other)
}

fn place_in(folder: &str, file: &Path) -> Result<PathBuf> {
    let contents = fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let name = file.file_name().filter(|_| is_xtensa(&contents));
    Ok(Path::new(folder).join(name.with_context(|| format!("{} is not an Xtensa ELF file", file.display()))?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_the_guest_cannot_run_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let script = folder.path().join("script");
        fs::write(&script, "#!/bin/sh\n").unwrap();
        for file in [script, std::env::current_exe().unwrap()] {
            let error = place_in("/", &file).unwrap_err().to_string();
            assert_eq!(error, format!("{} is not an Xtensa ELF file", file.display()));
        }
        assert!(place_in("/", folder.path()).unwrap_err().to_string().starts_with("cannot read"));
    }
}
