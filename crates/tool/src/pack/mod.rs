//! `pack`: drops from programs and libraries all that is not needed at run time.

mod debug;
mod hash;
mod input;
mod layout;
mod loose;
mod overhang;
mod packer;
mod packing;
mod proof;
mod prune;
mod report;
mod strip;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{Format, host, read_file};

use crate::atomic;
use crate::output::Output;
use crate::rootfs::{Destination, Exclusions, Partitions, Rootfs};
use crate::survey::Survey;
pub use layout::Form;
use packer::Job;
pub(crate) use packer::Packer;
pub use packer::pack_proven;
pub use packing::pack;
pub use prune::Pruning;
use report::Packed;
pub(crate) use report::Report;
use strip::Strip;

const NOT_OURS: &str = "not an Xtensa FDPIC program or library";
const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic pack root                        Pack every program and library in a root folder
  xtensa-fdpic pack rootfs.cramfs -o new.cramfs The same for an image, which is never changed
  xtensa-fdpic pack build/ --prune -o new/      And remove the libraries that nothing needs
  xtensa-fdpic pack root --debug-dir symbols    Keep the symbols for gdb, outside the image
  xtensa-fdpic pack root --dry-run --verbose    Only show what each file would lose
  xtensa-fdpic pack app --debug -o app.packed   Write app.packed and app.packed.debug

Without --debug or --debug-dir, symbols and debug information are gone for good.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A program or library, an image, or a root folder
    #[arg(value_name = "FILE|ROOT")]
    path: PathBuf,
    /// How to lay out the segments
    #[arg(long, value_enum, default_value_t)]
    form: Form,
    /// Write the packed file or the new image here, and leave the original as it is
    #[arg(long, short, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    partitions: Partitions,
    #[command(flatten)]
    pruning: Pruning,
    /// Leave a file or folder of the root as it is
    #[arg(long, value_name = "PATH")]
    exclude: Vec<PathBuf>,
    /// Keep debug information in FILE.debug, beside the packed file
    #[arg(long, conflicts_with = "debug_dir")]
    debug: bool,
    /// Keep debug information in DIR/PATH.debug, where PATH is the file's path in the root
    #[arg(long, value_name = "DIR")]
    debug_dir: Option<PathBuf>,
    /// Apply unprocessed custom relocations, instead of refusing such a file
    #[arg(long)]
    relocate: bool,
    /// The strip to compare with [default: an xtensa*-strip in PATH, or else a computed figure]
    #[arg(long, value_name = "PROGRAM")]
    strip: Option<PathBuf>,
    /// Write nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    /// List every file's sizes
    #[arg(long, short)]
    verbose: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let name = || options.path.display().to_string();
    let is_root = is_root(&options.path).with_context(name)?;
    // Measuring takes copies on the disk, and an image's files are not to be written anywhere.
    let is_image = is_root && (!options.path.is_dir() || Parts::are_in(&options.path));
    let strip = if is_image && options.strip.is_none() {
        Strip::Absent
    } else {
        Strip::choose(options.strip.as_deref())
    };
    let packer =
        Packer { form: options.form, relocates: options.relocate, is_dry_run: options.dry_run, strip };
    let report = if is_root {
        pack_root(&packer, options, output)?
    } else {
        packer.report(vec![Ok(Some(pack_single(&packer, options).with_context(name)?))], output)
    };
    let report = Report { lists_files: options.verbose, ..report };
    output.report(&report).map(|()| report.status())
}

/// An image of a kind that cannot be read counts too, so that it gets the message about that.
fn is_root(path: &Path) -> Result<bool> {
    let metadata = fs::metadata(path)?;
    if metadata.is_dir() {
        return Ok(true);
    }
    ensure!(metadata.is_file(), "not a regular file");
    let mut start = Vec::new();
    fs::File::open(path)?.take(object::elf::ELFMAG.len() as u64).read_to_end(&mut start)?;
    Ok(start != object::elf::ELFMAG && Format::of(&read_file(path)?) != Format::Unknown)
}

fn pack_root(packer: &Packer, options: &Options, output: &Output) -> Result<Report> {
    let root = Rootfs::open_in(&options.path, &options.partitions, output)?;
    let root = if options.pruning.prune { root.mounted(None, output)? } else { root };
    let choose = || Destination::choose(&root, options.output.as_deref(), &[], output);
    let destination = if options.dry_run && options.output.is_none() { None } else { choose()? };
    ensure!(!options.debug, "--debug would put side files into the image: use --debug-dir for a root");
    Survey::of(&root).require_elf_files(&root)?;
    let (exclusions, kept) = (Exclusions::new(&root, &options.exclude, output), options.pruning.kept(&root)?);
    let report = packer.pack_root(&root, &exclusions, kept.as_ref(), options.debug_dir.as_deref(), output)?;
    if !options.dry_run {
        crate::plan::renew(&root, &exclusions)?;
    }
    let write =
        |destination: Destination| destination.write_after(&root, output, || report.save_side_files(output));
    Ok(Report { image: destination.filter(|_| !options.dry_run).map(write).transpose()?, ..report })
}

fn pack_single(packer: &Packer, options: &Options) -> Result<Packed> {
    let Options { path, output, debug_dir, .. } = options;
    ensure!(
        !options.pruning.prune,
        "--prune is for a root, which shows what is needed and which loader is installed"
    );
    let metadata = fs::metadata(path)?;
    if let Some(old) = output.as_ref().filter(|old| old.is_file()) {
        let contents = read_file(old)?;
        let is_alike = contents.is_empty() || contents.starts_with(&object::elf::ELFMAG);
        ensure!(
            is_alike,
            "{} is not an ELF file, and is not replaced: name another file, or remove it",
            old.display()
        );
    }
    // The debugger looks for the side file under the name that links lead to.
    let destination = match output {
        Some(output) => output.clone(),
        None if path.is_symlink() => fs::canonicalize(path)?,
        None => path.clone(),
    };
    let side_file = match debug_dir {
        Some(folder) => Some(folder.join(destination.file_name().unwrap_or_default())),
        None => options.debug.then(|| destination.clone()),
    };
    let side_files = Vec::from_iter(side_file.as_deref().map(debug::side_file_for));
    let write = |packed: &[u8]| match fs::metadata(&destination) {
        Ok(old) if old.is_file() => atomic::replace(&destination, packed),
        Ok(_) => Err(anyhow!("{} is not a regular file", destination.display())),
        Err(_) => atomic::create(&destination, packed, host::status(&metadata).mode & 0o777),
    };
    let job = Job { name: path.display().to_string(), side_files, ..Job::default() };
    packer.pack_file(job, &fs::read(path)?, write)?.context(NOT_OURS)
}
