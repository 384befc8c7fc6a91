//! `cargo xtask run`: a shell, or one command, in the guest.

use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::thread;

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use crate::qemu::{self, Job, Machine};
use crate::root::{FileSystem, Image, Loader, Root};
use crate::system;

#[derive(clap::Args)]
pub struct Options {
    /// Put a file or folder in the root: at DEST, inside DEST if that ends in a slash, or else in /
    #[arg(long, value_name = "PATH[:DEST]")]
    add: Vec<String>,
    /// Keep the root's own loader: uClibc-ng's, unless you have installed another
    #[arg(long, visible_alias = "keep-loader")]
    stock: bool,
    /// Boot a copy of this folder, or this tar archive, in place of the project's root
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// How the board holds its root
    #[arg(long, value_enum, default_value = "romfs")]
    file_system: FileSystem,
    /// Run this in place of a shell, and exit with its status
    #[arg(last = true)]
    command: Vec<OsString>,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    // Mistakes in the arguments are reported before any long build.
    let additions =
        options.add.iter().map(|addition| parse_addition(addition)).collect::<Result<Vec<_>>>()?;
    for path in additions.iter().map(|(source, _)| source).chain(&options.root) {
        fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?;
    }

    // Side by side, so that no core idles while a cold build unpacks or configures.
    let image = thread::scope(|scope| {
        let kernel = scope.spawn(system::board);
        let image = root_image(options, &additions)?;
        kernel.join().unwrap_or_else(|panic| resume_unwind(panic)).map(|_| image)
    })?;

    if options.command.is_empty() && io::stdin().is_terminal() {
        eprintln!("Leave with `exit`, or with Ctrl-A x.");
        return qemu::shell(&image, &[]).map(|()| ExitCode::SUCCESS);
    }
    let job = if options.command.is_empty() { Job::new(["sh"]) } else { Job::new(&options.command) };
    let mut machine = Machine::boot(&image, &[])?;
    drop(image);
    let status =
        machine.stream(&Job { timeout: None, ..job }, io::stdin(), &mut io::stdout(), &mut io::stderr())?;
    let code = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1);
    Ok(ExitCode::from(code as u8))
}

fn root_image(options: &Options, additions: &[(PathBuf, PathBuf)]) -> Result<Image> {
    let loader = if options.stock { Loader::Stock } else { Loader::ours()? };
    let mut root = match &options.root {
        Some(archive) if archive.is_file() => Root::from_archive(archive)?,
        Some(folder) => Root::from_folder(folder)?,
        None => Root::project()?,
    };
    if options.root.is_none() && additions.iter().any(|(source, _)| needs_cxx_library(source)) {
        root.add_cxx_library()?;
    }
    root.use_loader(&loader)?;
    for (source, destination) in additions {
        root.add(source, destination)?;
    }
    root.image(options.file_system)
}

fn parse_addition(addition: &str) -> Result<(PathBuf, PathBuf)> {
    let (source, destination) = match addition.rsplit_once(':') {
        Some(halves) if !Path::new(addition).exists() => halves,
        _ => (addition, "/"),
    };
    let mut inside = Path::new("/").join(destination);
    if destination.ends_with('/') {
        let source = std::path::absolute(source).with_context(|| format!("--add {addition}"))?;
        inside.push(source.file_name().with_context(|| format!("--add {addition} needs a DEST"))?);
    }
    let is_hidden = ["/tmp", "/proc", "/dev"].iter().any(|mount_point| inside.starts_with(mount_point));
    ensure!(!is_hidden, "--add {addition}: the guest mounts over /tmp, /proc and /dev; choose another DEST");
    Ok((source.into(), inside))
}

/// libstdc++ takes minutes to build, so it is added only for ELF files that name it.
fn needs_cxx_library(source: &Path) -> bool {
    const NAME: &[u8] = b"libstdc++.so.6\0";
    let files = WalkDir::new(source).into_iter().flatten().filter(|entry| entry.path().is_file());
    files
        .filter_map(|entry| fs::read(entry.path()).ok())
        .any(|bytes| bytes.starts_with(b"\x7fELF") && bytes.windows(NAME.len()).any(|window| window == NAME))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_addition_lands_where_its_destination_says() {
        let cases = [
            ("out/app", "/app"),
            ("out/app:/bin/", "/bin/app"),
            ("out/app:bin/x", "/bin/x"),
            ("out/", "/out"),
        ];
        for (addition, expected) in cases {
            assert_eq!(parse_addition(addition).unwrap().1, Path::new(expected));
        }
        assert!(parse_addition("app:/tmp/").unwrap_err().to_string().contains("mounts over"));
    }
}
