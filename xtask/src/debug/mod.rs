//! `cargo xtask debug`: a program under gdbserver in the guest, and gdb on the host.

mod command_tests;
mod server;
pub mod sessions;
mod transcript;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs, io};

use anyhow::{Context, Result};
use object::LittleEndian;
use object::elf::{EM_XTENSA, FileHeader32};
use object::read::elf::FileHeader;

use crate::board::{Board, FileSystem};
use crate::process::project_root;
use crate::root::{Loader, Root};
use crate::system::debugger;
use server::Server;

const EXTENSION: &str = "gdb/xtensa_fdpic.py";
/// 32 MiB, on the dc233c. A traced process has its own copy of all its text, and libstdc++ would not fit on the usual board.
const MORE_RAM: &[&str] = &["-m", "48M"];
const EXIT_TIME: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Options {
    /// The program to start. It goes in the guest's /
    program: PathBuf,
    /// Put a library or plug-in in the guest's /lib
    #[arg(long, short, value_name = "FILE")]
    library: Vec<PathBuf>,
    /// Keep uClibc-ng's own loader
    #[arg(long)]
    stock: bool,
    /// The board to emulate
    #[arg(long, value_enum, default_value_t)]
    board: Board,
    /// How the board holds its root [default: romfs on dc233c, compressed on esp32s3]
    #[arg(long, value_enum)]
    file_system: Option<FileSystem>,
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

pub fn debug(options: &Options) -> Result<ExitCode> {
    // Mistakes in the arguments are reported before any long build.
    let program = place_in("/", &options.program)?;
    let libraries = options.library.iter().map(|file| place_in("/lib", file)).collect::<Result<Vec<_>>>()?;

    let loader = if options.stock { Loader::Stock } else { Loader::ours()? };
    debugger::build_both()?;
    let mut root = root_with_server(&loader)?;
    root.add_cxx_library()?;
    let files = || options.library.iter().chain([&options.program]);
    for (file, place) in files().zip(libraries.iter().chain([&program])) {
        root.add(file, place)?;
    }
    // The ESP32-S3's kernels leave a traced process's text in flash, where no breakpoint can be written.
    let usual = if options.board.has_two_buses() { FileSystem::Compressed } else { FileSystem::Romfs };
    let image = root.image(options.board, options.file_system.unwrap_or(usual))?;
    let mut gdb = gdb_command(&root, &loader, files())?;

    let script = r#"exec gdbserver --once "$LISTEN" "$@""#;
    let arguments = [program.into()].into_iter().chain(options.arguments.iter().cloned()).collect();
    let server = Server::start(image, MORE_RAM, script, arguments, io::stdout())?;
    gdb.args(["-ex", &server.connect_command()]).args(options.batch.then_some("-batch"));
    gdb.args(options.ex.iter().flat_map(|command| ["-ex", command]));
    // Ctrl-C is for gdb, which stops the program with it.
    signal_hook::flag::register(signal_hook::consts::SIGINT, Arc::default())?;
    let status = gdb.status().context("cannot start gdb")?;
    server.finish(EXIT_TIME).context("the guest failed")?;
    Ok(ExitCode::from(status.code().unwrap_or(1) as u8))
}

fn place_in(folder: &str, file: &Path) -> Result<PathBuf> {
    let bytes = fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let is_xtensa = FileHeader32::<LittleEndian>::parse(&*bytes)
        .is_ok_and(|header| header.e_machine(LittleEndian) == EM_XTENSA);
    let name = file.file_name().filter(|_| is_xtensa);
    Ok(Path::new(folder).join(name.with_context(|| format!("{} is not an Xtensa ELF file", file.display()))?))
}

fn root_with_server(loader: &Loader) -> Result<Root> {
    let mut root = Root::project()?;
    root.use_loader(loader)?;
    root.add(&debugger::gdbserver()?, "/usr/bin/gdbserver")?;
    Ok(root)
}

/// gdb with the extension. It looks for symbols in `root`, and beside the loader and each of `files`.
fn gdb_command<'a>(
    root: &Root,
    loader: &'a Loader,
    files: impl Iterator<Item = &'a PathBuf>,
) -> Result<Command> {
    let loader = if let Loader::File(file) = loader { Some(file) } else { None };
    let mut folders = Vec::new();
    for file in files.chain(loader) {
        folders.extend(std::path::absolute(file)?.parent().map(Path::to_owned));
    }
    let mut gdb = Command::new(debugger::gdb()?);
    gdb.arg("-q").arg("-x").arg(project_root().join(EXTENSION));
    // On a busy host, the guest can take far longer to answer than gdb's usual two seconds.
    gdb.args(["-ex", "set remotetimeout 120"]);
    gdb.args(["-ex", &format!("set sysroot {}", root.host_path("/")?.display())]);
    gdb.args(["-ex", &format!("set solib-search-path {}", env::join_paths(folders)?.display())]);
    Ok(gdb)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_the_guest_cannot_run_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let script = folder.path().join("script");
        fs::write(&script, "#!/bin/sh\n").unwrap();
        for file in [script, env::current_exe().unwrap()] {
            let error = place_in("/", &file).unwrap_err().to_string();
            assert_eq!(error, format!("{} is not an Xtensa ELF file", file.display()));
        }
        assert!(place_in("/", folder.path()).unwrap_err().to_string().starts_with("cannot read"));
    }
}
