//! `cargo xtask debug`: a program under the debug server in the guest, and gdb on the host.

mod console;
pub mod guest;
pub mod network;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};
use object::LittleEndian;
use object::elf::{EM_XTENSA, FileHeader32};
use object::read::elf::FileHeader;

use crate::board::Choice;
use crate::root::{Loader, Root};
use crate::system;
use crate::{checkout::project_root, loader};
use guest::{Guest, Link, SERVER, System};

const EXTENSION: &str = "gdb/xtensa_fdpic.py";
/// 32 MiB. The dc233c's kernel copies all the text of a traced process, and libstdc++ would not fit in 8.
const MORE_RAM: &[&str] = &["-m", "48M"];
const EXIT_TIME: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Options {
    /// The program to start. It goes in the guest's /. With --image, it may be a path in that image
    program: PathBuf,
    /// Put a library or plug-in in the guest's /lib
    #[arg(long, short, value_name = "FILE")]
    library: Vec<PathBuf>,
    /// Keep uClibc-ng's own loader
    #[arg(long)]
    stock: bool,
    /// Boot a copy of your own ESP32-S3 image, and debug over its console
    #[arg(long, value_name = "PATH", conflicts_with_all = ["board", "file_system"])]
    image: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    /// Debug over the console, not the network
    #[arg(long)]
    serial: bool,
    /// Run this module from RAM too, as the program and each --library are
    #[arg(long, value_name = "NAME")]
    copy: Vec<OsString>,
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
    let is_in_image =
        options.image.is_some() && options.program.is_absolute() && !is_xtensa(&options.program);
    let program = if is_in_image { options.program.clone() } else { place_in("/", &options.program)? };
    let mut files = Vec::from_iter((!is_in_image).then_some((&options.program, program.clone())));
    for library in &options.library {
        files.push((library, place_in("/lib", library)?));
    }

    let loader = if options.stock { Loader::Stock } else { Loader::ours()? };
    let mut system = match &options.image {
        Some(image) => System::users(image, &loader)?,
        None => System::project(options.choice.board, options.choice.file_system(), &loader)?,
    };
    let root = system.root();
    for (file, place) in &files {
        root.add(file, place)?;
    }
    ensure!(
        root.host_path(&program)?.is_file(),
        "{} is no Xtensa program, here or in the image",
        program.display()
    );
    if options.image.is_none() {
        root.add_cxx_library()?;
    }
    let mut gdb = gdb_command(root, &loader, files.iter().map(|(file, _)| *file))?;

    let has_one_bus = options.image.is_none() && !options.choice.board.has_two_buses();
    let link = if options.serial || options.image.is_some() { Link::Serial } else { Link::Tcp };
    let image = system.image(&server_script(options, &program)?)?;
    let guest = Guest::start(image, link, if has_one_bus { MORE_RAM } else { &[] }, io::stdout())?;
    gdb.args(["-ex", &format!("target remote {}", guest.address())]).args(options.batch.then_some("-batch"));
    gdb.args(options.ex.iter().flat_map(|command| ["-ex", command]));
    // Ctrl-C is for gdb, which stops the program with it.
    signal_hook::flag::register(signal_hook::consts::SIGINT, Arc::default())?;
    let status = gdb.status().context("cannot start gdb")?;
    guest.finish(EXIT_TIME).context("the guest failed")?;
    Ok(ExitCode::from(status.code().unwrap_or(1) as u8))
}

fn server_script(options: &Options, program: &Path) -> Result<Vec<u8>> {
    let files = options.library.iter().map(PathBuf::as_path).chain([program]).filter_map(Path::file_name);
    let copied: Vec<_> = files.chain(options.copy.iter().map(OsString::as_os_str)).collect();
    let copied = copied.join(",".as_ref());
    let words = ["--copy".as_ref(), &*copied, program.as_os_str()].into_iter();
    let words = words.chain(options.arguments.iter().map(OsString::as_os_str));
    let quoted = shlex::bytes::try_join(words.map(|word| word.as_encoded_bytes()))?;
    Ok([format!("exec {SERVER} \"$LINK\" ").into_bytes(), quoted].concat())
}

fn is_xtensa(file: &Path) -> bool {
    let bytes = fs::read(file).unwrap_or_default();
    FileHeader32::<LittleEndian>::parse(&*bytes)
        .is_ok_and(|header| header.e_machine(LittleEndian) == EM_XTENSA)
}

fn place_in(folder: &str, file: &Path) -> Result<PathBuf> {
    fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let name = file.file_name().filter(|_| is_xtensa(file));
    Ok(Path::new(folder).join(name.with_context(|| format!("{} is not an Xtensa ELF file", file.display()))?))
}

/// Makes `LD_DEBUG=crash` work in a root that has our loader.
pub fn add_crash_library(root: &mut Root) -> Result<()> {
    let library = loader::crash_library()?;
    root.add(&library, place_in("/lib", &library)?)
}

/// gdb, which looks for symbols in `root`, and beside the loader and each of `files`.
pub fn gdb_command<'a>(
    root: &Root,
    loader: &'a Loader,
    files: impl Iterator<Item = &'a PathBuf>,
) -> Result<Command> {
    let loader = if let Loader::File(file) = loader { Some(file) } else { None };
    let mut folders = Vec::new();
    for file in files.chain(loader) {
        folders.extend(std::path::absolute(file)?.parent().map(Path::to_owned));
    }
    let mut gdb = Command::new(system::gdb()?);
    // The extension does nothing in a gdb that has our patch.
    gdb.arg("-q").arg("-x").arg(project_root().join(EXTENSION));
    // On a busy host, the guest can take far longer to answer than gdb's usual two seconds.
    gdb.args(["-ex", "set remotetimeout 120", "-ex", "set breakpoint pending on"]);
    gdb.args(["-ex", &format!("set sysroot {}", root.host_path("/")?.display())]);
    gdb.args(["-ex", &format!("set solib-search-path {}", env::join_paths(folders)?.display())]);
    Ok(gdb)
}

/// Builds all that a session needs, so that a test's time limit is not spent on that.
pub fn prepare(board: crate::board::Board) -> Result<()> {
    system::gdb()?;
    System::project(board, board.usual_file_system(), &Loader::ours()?)?;
    system::prepare(board)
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
