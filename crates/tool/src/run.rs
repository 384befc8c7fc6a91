//! `run`: boots a copy of an image, as `install` would write it.

use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use crate::emulator::{self, Image, Job, Machine, Subject, Trial};
use crate::install::{Installer, Settings};
use crate::output::Output;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic run flash.bin                     Boot to your own login; leave with Ctrl-A x
  xtensa-fdpic run build/ -- uname -a            Run one command, after your start-up scripts
  xtensa-fdpic run build/ --add app -- /app      With a file of yours in the root
  xtensa-fdpic run new.cramfs --parts build/     A root, with the kernel from another folder

Your files are only read. What boots is a copy, as `install` with the same options would write it.";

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
    #[arg(long, conflicts_with_all = ["pack", "with", "stack_size", "fast_constants", "no_fast_constants"])]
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
    /// Put a file or folder in the root: at DEST, inside DEST if that ends in a slash, or else in /
    #[arg(long, value_name = "PATH[:DEST]")]
    add: Vec<String>,
    /// On the ESP32-S3, fetch new code in RAM stale until the caches have been flushed
    #[arg(long)]
    pub strict: bool,
    /// Run this in place of a shell, and exit with its status
    #[arg(last = true)]
    command: Vec<OsString>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let Options { subject, choice, session } = options;
    // Mistakes in the arguments are reported before any long build.
    let (additions, trial) = (session.additions()?, Trial::open(subject, output)?);
    additions.iter().try_for_each(|(source, destination)| trial.root.add(source, destination))?;
    choice.apply(&trial, output)?;
    let image = if session.is_interactive() { trial.image() } else { trial.image_with_agent() }?;
    session.attend(image, "Leave with Ctrl-A x.")
}

impl LoaderChoice {
    /// `None` with `--stock`.
    pub fn apply(&self, trial: &Trial, output: &Output) -> Result<Option<Installer>> {
        let installer =
            (!self.stock).then(|| Installer::new(&self.settings, self.fast_constants, output)).transpose()?;
        installer.iter().try_for_each(|installer| installer.install_in(&trial.root, output))?;
        Ok(installer)
    }
}

impl Session {
    /// Each file on the host, and where it goes.
    pub fn additions(&self) -> Result<Vec<(PathBuf, PathBuf)>> {
        let additions =
            self.add.iter().map(|addition| parse_addition(addition)).collect::<Result<Vec<_>>>()?;
        for (source, _) in &additions {
            fs::metadata(source).with_context(|| format!("cannot read {}", source.display()))?;
        }
        Ok(additions)
    }

    fn is_interactive(&self) -> bool {
        self.command.is_empty() && io::stdin().is_terminal()
    }

    /// Gives the console to the user, or else runs the command. Without either, standard input is a script.
    pub fn attend(&self, image: Image, how_to_leave: &str) -> Result<ExitCode> {
        let image = if self.strict { image.strict() } else { image };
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
