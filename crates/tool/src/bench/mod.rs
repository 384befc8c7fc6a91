//! `bench`: an image's own commands under its own loader and under ours, counted in the emulator's instructions.

mod commands;
pub mod measure;
mod profile;
pub mod ranking;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

pub use self::commands::COUNTED;
use crate::emulator::{Subject, Trial};
use crate::install::{Installer, Settings};
use crate::output::Output;
use crate::{carried, loader};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic bench build/
  xtensa-fdpic bench build/ --profile '/bin/ls -l /'

Time is counted in an emulator's instructions, which are not a chip's cycles.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub subject: Subject,
    /// Also pack the image that gets our loader
    #[arg(long)]
    pub pack: bool,
    /// The ld-xtensa-fdpic.so to measure [default: the one that this tool carries]
    #[arg(long, value_name = "FILE", env = loader::VARIABLE)]
    pub loader: Option<PathBuf>,
    /// Show whose instructions this command spends, and which of them trap. It may begin with variables
    #[arg(long, value_name = "COMMAND")]
    pub profile: Option<String>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let settings = Settings { pack: options.pack, loader: options.loader.clone(), ..Settings::default() };
    let original = Trial::open(&options.subject, output)?;
    let with = |installer: Option<&Installer>| {
        let trial = original.copy()?;
        installer.iter().try_for_each(|installer| installer.install_in(&trial.root, output))?;
        trial.root.write(measure::MEASURE, carried::MEASURE.bytes).map(|()| trial)
    };
    if let Some(command) = &options.profile {
        let installer = Installer::new(&settings, false, output)?;
        output.report(&profile::profile(&with(Some(&installer))?, &installer.loader, command)?)?;
    } else {
        let plain = Installer::new(&Settings { no_fast_constants: true, ..settings.clone() }, false, output)?;
        let fast = Installer::new(&settings, true, output)?;
        output.report(&commands::compare([with(None)?, with(Some(&plain))?, with(Some(&fast))?], output)?)?;
    }
    Ok(ExitCode::SUCCESS)
}
