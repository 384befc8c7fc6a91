//! `cargo xtask run`: a shell, or one command, in the guest.

use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use crate::board::{Board, Choice};
use crate::qemu::{self, Job, Machine};
use crate::root::{Image, Loader, Root, UsersImage};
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
    /// Boot a copy of your own ESP32-S3 image: a flash dump, or the folder that has its parts
    #[arg(long, value_name = "PATH", conflicts_with_all = ["root", "file_system"])]
    image: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    /// On the ESP32-S3, fetch new code in RAM stale until the caches have been flushed
    #[arg(long)]
    strict: bool,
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

    let users_image = options.image.as_deref().map(UsersImage::open).transpose()?;
    let can_be_strict = options.choice.board.has_two_buses() && !options.choice.file_system().runs_from_ram();
    ensure!(
        !options.strict || can_be_strict || users_image.is_some(),
        "--strict needs --image, or --board esp32s3 with a root that runs from flash"
    );

    let is_interactive = options.command.is_empty() && io::stdin().is_terminal();
    let (board, image) = match users_image {
        Some(own) => system::side_by_side(
            || system::emulator(Board::Esp32s3).map(drop),
            || changed_image(own, options, &additions, is_interactive),
        ),
        None => {
            system::side_by_side(|| system::prepare(options.choice.board), || root_image(options, &additions))
        }
    };
    let image = board.and(image).map(|image| if options.strict { image.strict() } else { image })?;

    if is_interactive {
        eprintln!("Leave with {}Ctrl-A x.", if options.image.is_some() { "" } else { "`exit`, or with " });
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
    let mut root = match &options.root {
        Some(archive) if archive.is_file() => Root::from_archive(archive)?,
        Some(folder) => Root::from_folder(folder)?,
        None => Root::project()?,
    };
    if options.root.is_none() && additions.iter().any(|(source, _)| needs_cxx_library(source)) {
        root.add_cxx_library()?;
    }
    furnish(&mut root, options, additions)?;
    root.image(options.choice.board, options.choice.file_system())
}

fn changed_image(
    mut own: UsersImage,
    options: &Options,
    additions: &[(PathBuf, PathBuf)],
    is_interactive: bool,
) -> Result<Image> {
    furnish(&mut own.root, options, additions)?;
    if is_interactive { own.image() } else { own.image_with_agent() }
}

fn furnish(root: &mut Root, options: &Options, additions: &[(PathBuf, PathBuf)]) -> Result<()> {
    root.use_loader(&if options.stock { Loader::Stock } else { Loader::ours()? })?;
    if !options.stock {
        crate::debug::add_crash_library(root)?;
    }
    additions.iter().try_for_each(|(source, destination)| root.add(source, destination))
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
