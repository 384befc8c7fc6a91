//! `bench`: an image's own commands under its own loader and under ours, counted in the emulator's instructions.

mod commands;
pub mod measure;
mod places;
mod profile;
pub mod ranking;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

pub use self::commands::{COUNTED, Extra};
use crate::emulator::{Subject, Trial};
use crate::install::{Installer, Settings};
use crate::output::Output;
use crate::{carried, loader};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic bench build/
  xtensa-fdpic bench build/ --profile '/bin/ls -l /'
  xtensa-fdpic bench build/ --pack --profile boot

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
    /// Show whose instructions this command or `boot` spends, and which of them trap. It may begin with variables
    #[arg(long, value_name = "COMMAND")]
    pub profile: Option<String>,
    /// Profile with fast constants on
    #[arg(long, requires = "profile")]
    pub fast_constants: bool,
    /// Measure our loader without start plans
    #[arg(long)]
    pub no_plans: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    run_with(options, &[], output)
}

/// Each extra program must print a byte and wait when it is given the argument `wait`.
pub fn run_with(options: &Options, extras: &[Extra], output: &Output) -> Result<ExitCode> {
    let settings = Settings {
        pack: options.pack,
        no_plans: options.no_plans,
        loader: options.loader.clone(),
        ..Settings::default()
    };
    let original = Trial::open(&options.subject, output)?;
    extras.iter().try_for_each(|extra| original.root.add(&extra.program, extra.path))?;
    let with = |installer: Option<&Installer>| {
        let trial = original.copy()?;
        installer.iter().try_for_each(|installer| installer.install_in(&trial.root, output))?;
        trial.root.write(measure::MEASURE, carried::MEASURE.bytes).map(|()| trial)
    };
    if let Some(command) = &options.profile {
        let installer = Installer::new(&settings, options.fast_constants, output)?;
        output.report(&profile::profile(&with(Some(&installer))?, &installer.loader, command)?)?;
    } else {
        let plain = Installer::new(&Settings { no_fast_constants: true, ..settings.clone() }, false, output)?;
        let fast = Installer::new(&settings, true, output)?;
        let trials = [with(None)?, with(Some(&plain))?, with(Some(&fast))?];
        output.report(&commands::compare(trials, extras, output)?)?;
    }
    Ok(ExitCode::SUCCESS)
}
