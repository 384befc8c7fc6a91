//! `pack`: drops from programs and libraries all that is not needed at run time.

mod debug;
mod input;
mod layout;
mod report;
mod strip;

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::ParallelProgressIterator;
use rayon::prelude::*;

use crate::output::{Output, count};
use crate::root::Root;
use crate::{atomic, relocate};
use input::{Header, Input};
pub use layout::Form;
use report::{Failure, Packed, Report, Totals};
use strip::Strip;

const NOT_OURS: &str = "not an Xtensa FDPIC program or library";
const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic pack root                        Pack every program and library in a root folder
  xtensa-fdpic pack root --debug-dir symbols    Keep the symbols for gdb, outside the image
  xtensa-fdpic pack root --dry-run --verbose    Only show what each file would lose
  xtensa-fdpic pack app --debug -o app.packed   Write app.packed and app.packed.debug

Without --debug or --debug-dir, symbols and debug information are gone for good.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A program or library, or a root folder
    #[arg(value_name = "FILE|ROOT")]
    path: PathBuf,
    /// How to lay out the segments
    #[arg(long, value_enum, default_value_t)]
    form: Form,
    /// Write the packed file here, and leave FILE as it is
    #[arg(long, short, value_name = "OUT")]
    output: Option<PathBuf>,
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

/// Packs the contents of one file. `None` if it is not an Xtensa FDPIC program or library.
pub fn pack(file: &[u8], form: Form) -> Result<Option<Vec<u8>>> {
    Input::read(file)?.map(|input| pack_input(&input, form)).transpose()
}

fn pack_input(input: &Input, form: Form) -> Result<Vec<u8>> {
    let unprocessed = relocate::unprocessed_entries(input.bytes)?;
    ensure!(
        unprocessed == 0,
        "packing would drop {}: run `xtensa-fdpic relocate` on it first, or add --relocate",
        count(unprocessed, "unprocessed custom relocation", "unprocessed custom relocations")
    );
    let mut packed = layout::pack(input, form)?;
    crate::constants::record(input.bytes, &mut packed);
    Ok(packed)
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let packer = Packer { options, strip: Strip::choose(options.strip.as_deref()) };
    let outcomes = if options.path.is_dir() {
        packer.pack_root(output)?
    } else {
        vec![Ok(Some(packer.pack_single().with_context(|| options.path.display().to_string())?))]
    };
    let (mut files, mut failures, mut left_alone) = (Vec::new(), Vec::new(), 0);
    for outcome in outcomes {
        match outcome {
            Ok(Some(file)) => {
                file.warnings
                    .iter()
                    .for_each(|warning| output.warn(format_args!("{}: {warning}", file.path)));
                files.push(file);
            }
            Ok(None) => left_alone += 1,
            Err(failure) => {
                output.warn(format_args!("{} was not packed: {}", failure.path, failure.error));
                failures.push(failure);
            }
        }
    }
    let status = if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE };
    output.report(&Report {
        form: options.form,
        dry_run: options.dry_run,
        totals: Totals::of(&files),
        files,
        failures,
        left_alone,
        strip_program: packer.strip.program().map(|program| program.display().to_string()),
        lists_files: options.verbose,
    })?;
    Ok(status)
}

/// `None` for a file of another kind.
type Outcome = Result<Option<Packed>, Failure>;

struct Packer<'a> {
    options: &'a Options,
    strip: Strip,
}

impl Packer<'_> {
    fn pack_root(&self, output: &Output) -> Result<Vec<Outcome>> {
        let Options { path, debug_dir, .. } = self.options;
        ensure!(
            self.options.output.is_none(),
            "--output is for one file, and {} is a folder",
            path.display()
        );
        ensure!(
            !self.options.debug,
            "--debug would put side files into the image: use --debug-dir for a root"
        );
        let root = Root::open(path)?;
        let files = root.files()?;
        let pack_one = |file: &crate::root::File| {
            let (name, names) = (file.path().display().to_string(), root.host_names(file));
            if file.names.iter().any(|name| debug::is_side_file(name)) {
                return Ok(None);
            }
            let mirrored =
                |folder: &PathBuf, name: &Path| folder.join(name.strip_prefix("/").unwrap_or(name));
            let side_files: Vec<_> = debug_dir
                .iter()
                .flat_map(|folder| {
                    file.names.iter().map(|name| debug::side_file_for(&mirrored(folder, name)))
                })
                .collect();
            self.pack_file(&name, &names[0], &side_files, |packed| atomic::replace_linked(&names, packed))
                .map_err(|error| Failure { path: name, error: format!("{error:#}") })
        };
        Ok(files.par_iter().progress_with(output.progress("Packing", files.len())).map(pack_one).collect())
    }

    fn pack_single(&self) -> Result<Packed> {
        let Options { path, output, debug_dir, .. } = self.options;
        let metadata = fs::metadata(path)?;
        ensure!(metadata.is_file(), "not a regular file");
        // The debugger looks for the side file under the name that links lead to.
        let destination = match output {
            Some(output) => output.clone(),
            None if path.is_symlink() => fs::canonicalize(path)?,
            None => path.clone(),
        };
        let side_file = match debug_dir {
            Some(folder) => Some(folder.join(destination.file_name().unwrap_or_default())),
            None => self.options.debug.then(|| destination.clone()),
        };
        let side_files = Vec::from_iter(side_file.as_deref().map(debug::side_file_for));
        let write = |packed: &[u8]| match fs::metadata(&destination) {
            Ok(old) if old.is_file() => atomic::replace(&destination, packed),
            Ok(_) => Err(anyhow!("{} is not a regular file", destination.display())),
            Err(_) => atomic::create(&destination, packed, metadata.permissions().mode() & 0o777),
        };
        self.pack_file(&path.display().to_string(), path, &side_files, write)?.context(NOT_OURS)
    }

    fn pack_file(
        &self,
        name: &str,
        source: &Path,
        side_files: &[PathBuf],
        write: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<Option<Packed>> {
        let Some(mut bytes) = read_if_ours(source)? else { return Ok(None) };
        let mut warnings = Vec::new();
        if self.options.relocate && Input::read(&bytes)?.is_some() {
            let relocated = relocate::apply(&bytes)?;
            (bytes, warnings) = (relocated.file, relocated.warnings);
        }
        let Some(input) = Input::read(&bytes)? else { return Ok(None) };
        let packed = pack_input(&input, self.options.form)?;
        let (stripped, strip_method) = self.strip.size_of(&input)?;

        // A file without sections has nothing left to keep, and must not replace its own side file.
        let side_files = if input.sections.is_empty() { &[] } else { side_files };
        if !self.options.dry_run {
            if !debug::save(&input, side_files)? {
                warnings.push("it has no symbols, so the side file that was there has been kept".into());
            }
            write(&packed)?;
        }
        Ok(Some(Packed {
            path: name.into(),
            before: bytes.len() as u64,
            after: packed.len() as u64,
            stripped,
            strip_method,
            changed: packed != bytes,
            debug_file: side_files.first().map(|path| path.display().to_string()),
            warnings,
        }))
    }
}

/// Reads no more than the start of any other file.
fn read_if_ours(path: &Path) -> Result<Option<Vec<u8>>> {
    let mut file = File::open(path)?;
    let mut bytes = Vec::new();
    file.by_ref().take(size_of::<Header>() as u64).read_to_end(&mut bytes)?;
    if !input::is_ours(&bytes) {
        return Ok(None);
    }
    file.read_to_end(&mut bytes)?;
    Ok(Some(bytes))
}
