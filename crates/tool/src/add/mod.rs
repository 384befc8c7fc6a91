//! `add`: puts the user's own files in a root.

mod added;
mod adder;
mod addition;
mod placing;
mod sysroot;

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

pub(crate) use self::added::Added;
pub(crate) use self::adder::Adder;
pub use self::addition::Addition;
use crate::board::{Board, Environment, Topic};
use crate::check;
use crate::output::{BAD, Output};
use crate::plan;
use crate::rootfs::{Destination, Exclusions, Target, Written};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic add build/ app:/usr/bin/ libapp.so --output new/
  xtensa-fdpic add flash.bin app:/usr/bin/ --sysroot toolchain/sysroot --output new.bin
  xtensa-fdpic add build/ S99app:/etc/init.d/ www:/srv/www --output new/

Without a PATH, a library named lib*.so goes to /lib, and anything else to /.
An image is never changed. A root folder is.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    #[arg(value_name = "IMAGE")]
    root: PathBuf,
    /// A file or folder, and where it goes: at PATH, or inside it if that is a folder or ends in a slash
    #[arg(value_name = "SOURCE[:PATH]", required = true)]
    sources: Vec<String>,
    #[command(flatten)]
    target: Target,
    /// Take the libraries that the image lacks from this sysroot or folder
    #[arg(long, value_name = "DIR")]
    sysroot: Vec<PathBuf>,
    /// Pack the new programs and libraries [default: if most of the image's are packed]
    #[arg(long)]
    pack: bool,
    /// Keep them as they are, with their symbols
    #[arg(long, conflicts_with = "pack")]
    no_pack: bool,
    #[command(flatten)]
    environment: Environment,
    /// Add them even if the check finds faults
    #[arg(long)]
    force: bool,
}

#[derive(Serialize)]
struct Report {
    /// Only what the new files have brought about.
    check: check::Report,
    /// Empty if the check's faults stopped the work.
    added: Vec<Added>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<Written>,
    #[serde(skip)]
    is_refused: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let packs = (options.pack || options.no_pack).then_some(options.pack);
    let adder = Adder::new(&options.sources, &options.sysroot, packs)?;
    let board = Board::open(&options.root, &options.environment, output)?;
    let inputs = Vec::from_iter(adder.sources().chain(options.environment.etc.as_deref()));
    let destination = Destination::choose(&board.root, options.target.output.as_deref(), &inputs, output)?;

    let draft = board.with_root(board.root.draft()?);
    let (added, check) = adder.add_and_check(&draft, output)?;
    if check.has_faults() && !options.force {
        let report = Report { check, added: Vec::new(), image: None, is_refused: true };
        return output.report(&report).map(|()| ExitCode::FAILURE);
    }
    Added::settle(&added, &board.root)?;
    plan::renew(&board.root, &Exclusions::default())?;
    let image = destination.map(|destination| destination.write(&board.root, output)).transpose()?;
    output.report(&Report { check, added, image, is_refused: false }).map(|()| ExitCode::SUCCESS)
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.check)?;
        if self.is_refused {
            let lacks_libraries = self.check.problems().any(|problem| problem.topic == Topic::MissingLibrary);
            let advice = if lacks_libraries {
                "Add the libraries too, name their folder with --sysroot"
            } else {
                "Mend the faults"
            };
            return writeln!(out, "{BAD}Nothing was added.{BAD:#} {advice}, or use --force.");
        }
        Added::list(&self.added, out)?;
        self.image.iter().try_for_each(|image| write!(out, "{image}"))
    }
}
