//! `run`: boots a copy of an image, as `install` would write it.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::add::{Adder, Addition};
use crate::atomic;
use crate::board::Board;
use crate::emulator::watch::{self, Watch};
use crate::emulator::{self, Image, Job, Machine, Subject, Trial};
use crate::install::{Installer, Settings};
use crate::output::{Output, parse_size};
use crate::rootfs::Rootfs;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic run flash.bin                     Boot to your own login; leave with Ctrl-A x
  xtensa-fdpic run build/ -- uname -a            Run one command, after your start-up scripts
  xtensa-fdpic run build/ --add app -- /app      With a file of yours in the root
  xtensa-fdpic run build/ --pty                  Stand in for a board, for `push` and `monitor`
  xtensa-fdpic run build/ --stacks -- /test.sh   How much stack does each program use?
  xtensa-fdpic run new.cramfs --parts build/     A root, with the kernel from another folder

Your files are only read. What boots is a copy, as `install` with the same options would write it.
The emulator stops, and names the program, at a stack overflow or a store to flash.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub subject: Subject,
    #[command(flatten)]
    pub choice: LoaderChoice,
    #[command(flatten)]
    pub session: Session,
}

#[derive(clap::Args)]
pub struct LoaderChoice {
    /// Install nothing, and keep the image's own loader
    #[arg(long, conflicts_with_all = ["pack", "prune", "with", "stack_size", "fast_constants", "no_fast_constants"])]
    pub stock: bool,
    #[command(flatten)]
    pub settings: Settings,
    /// Read constants over the ESP32-S3's data bus
    #[arg(long)]
    pub fast_constants: bool,
}

/// What is done with any root.
#[derive(Clone, clap::Args)]
pub struct Session {
    /// Put a file or folder in the root, as `add` does
    #[arg(long, value_name = "SOURCE[:PATH]")]
    add: Vec<String>,
    /// Take the libraries that those lack from this sysroot or folder
    #[arg(long, value_name = "DIR", requires = "add")]
    sysroot: Vec<PathBuf>,
    /// On the ESP32-S3, fetch new code in RAM stale until the caches have been flushed
    #[arg(long)]
    pub strict: bool,
    /// The data cache that your firmware sets up: 16K, 32K or 64K [default: 32K]
    #[arg(long, value_name = "SIZE", requires = "strict", value_parser = |text: &str| cache_size(text, 64))]
    data_cache: Option<u64>,
    /// Its instruction cache: 16K or 32K [default: 16K]
    #[arg(long, value_name = "SIZE", requires = "strict", value_parser = |text: &str| cache_size(text, 32))]
    instruction_cache: Option<u64>,
    #[command(flatten)]
    watching: watch::Options,
    /// Put the console on a pseudo-terminal, print its path, and run until Ctrl-C
    #[arg(long, conflicts_with = "command")]
    pty: bool,
    /// Run this in place of a shell, and exit with its status
    #[arg(last = true)]
    command: Vec<OsString>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let Options { subject, choice, session } = options;
    // Mistakes in the arguments are reported before any long build.
    session.check()?;
    let (adder, trial) = (Adder::new(&session.add, &session.sysroot, None)?, Trial::open(subject, output)?);
    let mut added = Vec::new();
    if !adder.is_empty() {
        // Seeing a program fail may be the purpose, so a fault does not stop the boot.
        let check;
        (added, check) = adder.add_and_check(&Board::of(trial.mounted.clone()), output)?;
        check
            .problems()
            .for_each(|problem| output.warn(format_args!("{}: {}", problem.file, problem.message)));
    }
    let mut settings = choice.settings.clone();
    settings.pruning.keep.extend(added.into_iter().map(|each| each.path));
    LoaderChoice { settings, ..*choice }.apply(&trial, output)?;
    let image = if session.is_interactive() { trial.image() } else { trial.image_with_agent() }?;
    session.attend(image, &trial.mounted, "Leave with Ctrl-A x.", output)
}

fn cache_size(text: &str, most_kib: u64) -> Result<u64> {
    let size = parse_size(text)?;
    let is_possible = size.is_power_of_two() && (16 << 10..=most_kib << 10).contains(&size);
    ensure!(is_possible, "the chip has a power of two from 16K to {most_kib}K");
    Ok(size)
}

impl LoaderChoice {
    /// `None` with `--stock`.
    pub fn apply(&self, trial: &Trial, output: &Output) -> Result<Option<Installer>> {
        let installer =
            (!self.stock).then(|| Installer::new(&self.settings, self.fast_constants, output)).transpose()?;
        installer.iter().try_for_each(|installer| installer.install_in(&trial.mounted, output))?;
        Ok(installer)
    }
}

impl Session {
    /// Each file on the host, and where it goes.
    pub fn additions(&self) -> Result<Vec<(PathBuf, PathBuf)>> {
        self.add.iter().map(|text| Addition::parse(text).map(|it| (it.source, it.path))).collect()
    }

    /// Finds mistakes in the arguments.
    pub fn check(&self) -> Result<()> {
        self.watching.check()
    }

    fn is_interactive(&self) -> bool {
        self.pty || self.command.is_empty() && io::stdin().is_terminal()
    }

    /// Boots `image`, which was made of `root`, and tells what the emulator has seen.
    pub fn attend(
        &self,
        image: Image,
        root: &Rootfs,
        how_to_leave: &str,
        output: &Output,
    ) -> Result<ExitCode> {
        let mut watching = self.watching.clone();
        // Packing may have stripped the root's copies.
        watching
            .debug_dir
            .extend(self.additions()?.iter().map(|(source, _)| atomic::folder_of(source).into()));
        let (watch, image) = Watch::over(self.with_caches(image, output), watching, output)?;
        watch.conclude(self.converse(image, how_to_leave), root, output)
    }

    fn with_caches(&self, image: Image, output: &Output) -> Image {
        let mut image = if self.strict { image.strict() } else { image };
        for (name, size) in [("data-cache", self.data_cache), ("instruction-cache", self.instruction_cache)] {
            match size {
                Some(size) if image.has_property(name) => {
                    image = image.with_property(&format!("{name}={size}"))
                }
                Some(_) => {
                    output.warn(format_args!("this emulator has one size of cache, so --{name} is ignored"))
                }
                None => {}
            }
        }
        image
    }

    /// Gives the console to the user, or else runs the command. Without either, standard input is a script.
    fn converse(&self, image: Image, how_to_leave: &str) -> Result<ExitCode> {
        if self.pty {
            return emulator::on_pseudo_terminal(&image).map(|()| ExitCode::SUCCESS);
        }
        if self.is_interactive() {
            eprintln!("{how_to_leave}");
            return emulator::on_terminal(&image).map(|()| ExitCode::SUCCESS);
        }
        let job = if self.command.is_empty() { Job::new(["sh"]) } else { Job::new(&self.command) };
        let mut machine = Machine::boot(&image, &[])?;
        drop(image);
        let job = Job { timeout: None, ..job };
        let status = machine.stream(&job, io::stdin(), &mut io::stdout(), &mut io::stderr())?;
        let code = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1);
        Ok(ExitCode::from(code as u8))
    }
}
