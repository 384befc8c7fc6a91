//! What `--image` hands to the tool's commands: they do the work, with the files that this checkout builds.

use std::path::Path;

use anyhow::Result;
use xtensa_fdpic::emulator::Subject;
use xtensa_fdpic::install::{Companion, Settings};
use xtensa_fdpic::run::LoaderChoice;

use crate::board::Board;
use crate::{loader, system};

pub fn subject(image: &Path) -> Result<Subject> {
    // A mistake is reported before any long build.
    xtensa_fdpic::rootfs::Rootfs::open(image, &Default::default())?;
    Ok(Subject {
        image: image.into(),
        parts: None,
        partition: None,
        qemu: Some(system::emulator(Board::Esp32s3)?),
    })
}

pub fn choice(stock: bool, companion: Companion) -> Result<LoaderChoice> {
    let settings = if stock { Settings::default() } else { settings(companion)? };
    Ok(LoaderChoice { stock, settings, fast_constants: false })
}

/// The installer takes the companion from beside the loader.
pub fn settings(companion: Companion) -> Result<Settings> {
    match companion {
        Companion::DebugServer => loader::server(),
        Companion::CrashReports => loader::crash_library(),
    }?;
    Ok(Settings { loader: Some(loader::build()?), with: vec![companion], ..Settings::default() })
}
