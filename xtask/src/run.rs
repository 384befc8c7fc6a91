//! `cargo xtask run`: a shell, or one command, in the guest.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;
use xtensa_fdpic::emulator::Image;
use xtensa_fdpic::install::Companion;
use xtensa_fdpic::output::Output;
use xtensa_fdpic::run::{self, Session};

use crate::board::Choice;
use crate::root::{Loader, Rootfs, TestRoot};
use crate::{system, tool};

#[derive(clap::Args)]
pub struct Options {
    /// Keep the root's own loader: uClibc-ng's, unless you have installed another
    #[arg(long, visible_alias = "keep-loader")]
    stock: bool,
    /// Boot a copy of this folder, or this tar archive, in place of the project's root
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Boot a copy of your own ESP32-S3 image, as `xtensa-fdpic run` does
    #[arg(long, value_name = "PATH", conflicts_with_all = ["root", "file_system"])]
    image: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    session: Session,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    let Options { stock, choice, session, .. } = options;
    // Mistakes in the arguments are reported before any long build.
    let additions = session.check().and_then(|()| session.additions())?;
    if let Some(image) = &options.image {
        let (subject, choice) = (tool::subject(image)?, tool::choice(*stock, Companion::CrashReports)?);
        return run::run(&run::Options { subject, choice, session: session.clone() }, &Output::default());
    }
    for path in options.root.iter() {
        fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?;
    }
    ensure!(
        !session.strict || choice.board.has_two_buses() && !choice.file_system().runs_from_ram(),
        "--strict needs --image, or --board esp32s3 with a root that runs from flash"
    );
    let (board, staged) =
        system::side_by_side(|| system::prepare(choice.board), || root_image(options, &additions));
    let (root, image) = board.and(staged)?;
    session.attend(image, &root, "Leave with `exit`, or with Ctrl-A x.", &Output::default())
}

fn root_image(options: &Options, additions: &[(PathBuf, PathBuf)]) -> Result<(Rootfs, Image)> {
    let root = match &options.root {
        Some(archive) if archive.is_file() => Rootfs::from_archive(archive)?,
        Some(folder) => Rootfs::temporary().and_then(|root| root.add(folder, "/").map(|()| root))?,
        None => Rootfs::project()?,
    };
    if options.root.is_none() && additions.iter().any(|(source, _)| needs_cxx_library(source)) {
        root.add_cxx_library()?;
    }
    if !options.stock {
        root.use_loader_with(&Loader::ours()?, tool::settings(Companion::CrashReports)?)?;
    }
    additions.iter().try_for_each(|(source, destination)| root.add(source, destination))?;
    root.board_image(options.choice.board, options.choice.file_system()).map(|image| (root, image))
}

/// libstdc++ takes minutes to build, so it is added only for ELF files that name it.
fn needs_cxx_library(source: &Path) -> bool {
    const NAME: &[u8] = b"libstdc++.so.6\0";
    let files = WalkDir::new(source).into_iter().flatten().filter(|entry| entry.path().is_file());
    files
        .filter_map(|entry| fs::read(entry.path()).ok())
        .any(|bytes| bytes.starts_with(b"\x7fELF") && bytes.windows(NAME.len()).any(|window| window == NAME))
}
