//! `cargo xtask refresh`: the built files that the tool carries.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use xtensa_fdpic::atomic;
use xtensa_fdpic::carried::{AGENT, CRASH_LIBRARY, LOADER, LOADER_SYMBOLS, MEASURE, SERVER};

use crate::checkout::project_root;
use crate::{guest_programs, loader};

const FOLDER: &str = "crates/tool/resources";

#[derive(clap::Args)]
pub struct Options {
    /// Change nothing, and fail if a file differs from what the source builds
    #[arg(long)]
    check: bool,
}

pub fn command(options: &Options) -> Result<()> {
    if options.check {
        return check();
    }
    for (path, contents) in stale()? {
        atomic::create(&path, &contents, 0o644)?;
        println!("{}", path.display());
    }
    Ok(())
}

pub fn check() -> Result<()> {
    let names = Vec::from_iter(
        stale()?.into_iter().filter_map(|(path, _)| Some(path.file_name()?.display().to_string())),
    );
    ensure!(
        names.is_empty(),
        "{FOLDER} differs from what the source builds, in {}. Run `cargo xtask refresh`, and commit the result",
        names.join(", ")
    );
    Ok(())
}

/// The files that differ, each with what it should hold.
fn stale() -> Result<Vec<(PathBuf, Vec<u8>)>> {
    let built = [
        (&LOADER, loader::build()?),
        (&LOADER_SYMBOLS, loader::build()?.with_file_name(LOADER_SYMBOLS.name)),
        (&SERVER, loader::server()?),
        (&CRASH_LIBRARY, loader::crash_library()?),
        (&AGENT, guest_programs::agent()?),
        (&MEASURE, guest_programs::measure()?),
    ];
    let mut stale = Vec::new();
    for (carried, file) in built {
        let path = project_root().join(FOLDER).join(carried.name);
        let contents = fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
        if fs::read(&path).ok().as_ref() != Some(&contents) {
            stale.push((path, contents));
        }
    }
    Ok(stale)
}
