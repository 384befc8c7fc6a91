//! `check`: links a root's programs as the board would.

mod checker;
mod outcome;
mod plugin;
mod program;
mod report;
mod stack;
mod storage;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use self::checker::Check;
pub use self::report::Report;
use crate::board::{Board, Environment, Problem, Severity, Topic};
use crate::output::Output;
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::Survey;

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic check rootfs.cramfs
  xtensa-fdpic check rootfs.cramfs ./app ./libapp.so
  xtensa-fdpic check root /usr/bin/app /usr/lib/app/plugin.so
  xtensa-fdpic check root --library-path /opt/app/lib --exclude /opt/tests

The answers are those of ld-xtensa-fdpic, whether or not it is installed yet.
The exit status is 1 if there is a fault; warnings and notes leave it 0.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    root: PathBuf,
    /// Check only these programs or plug-ins, on the board or on the host [default: every file]
    #[arg(value_name = "PROGRAM", conflicts_with = "exclude")]
    programs: Vec<PathBuf>,
    #[command(flatten)]
    scope: Scope,
}

#[derive(clap::Args)]
pub struct Scope {
    #[command(flatten)]
    pub(crate) environment: Environment,
    /// Leave a file or folder of the root out of the check
    #[arg(long, value_name = "PATH")]
    exclude: Vec<PathBuf>,
    /// Read constants over the ESP32-S3's data bus, and name the files where that cannot be done
    #[arg(long)]
    pub fast_constants: bool,
}

impl Scope {
    pub(crate) fn exclusions(&self, root: &Rootfs, output: &Output) -> Exclusions {
        Exclusions::new(root, &self.exclude, output).and_firmware(root)
    }
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let (mut board, scope) =
        (Board::open(&options.root, &options.scope.environment, output)?, &options.scope);
    let report = if options.programs.is_empty() {
        let survey = Survey::of(&board.root);
        survey.require_elf_files(&board.root)?;
        let exclusions = scope.exclusions(&board.root, output);
        let mut report =
            Check::new(&board, output).with_stacks().whole_root(&survey, &exclusions, scope.fast_constants);
        for (problem, program) in crate::plan::stale(&board, &survey, &exclusions) {
            report.add(problem, Some(program));
        }
        report
    } else {
        let paths = options.programs.iter().map(|name| board.locate(name)).collect::<Result<Vec<_>>>()?;
        Check::new(&board, output).with_stacks().named_files(&paths, scope.fast_constants)
    };
    output.report(&report)?;
    Ok(if report.has_faults() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// The check of the whole root, without its notes and without what installing will mend.
pub(crate) fn before_install(
    board: &Board,
    survey: &Survey,
    exclusions: &Exclusions,
    scope: &Scope,
    output: &Output,
) -> Result<Report> {
    survey.require_elf_files(&board.root)?;
    let mut report = Check::new(board, output).whole_root(survey, exclusions, scope.fast_constants);
    let is_mended = |topic| [Topic::MissingLoader, Topic::NeedsThisLoader].contains(&topic);
    report.retain(|problem| problem.severity != Severity::Note && !is_mended(problem.topic));
    Ok(report)
}

/// The stacks that are still too small once the loader is in, as warnings: a root that has them runs under stock too.
pub(crate) fn stacks_after_install(board: &Board, exclusions: &Exclusions, output: &Output) -> Vec<Problem> {
    let (board, survey) = (board.with_root(board.root.clone()), Survey::of(&board.root));
    let programs = survey.elf_files.iter().filter(|elf| elf.kind.is_program());
    let paths =
        Vec::from_iter(programs.filter_map(|elf| elf.name_in_each_folder(exclusions).first().copied()));
    let demote = |problem| Problem { severity: Severity::Warning, ..problem };
    stack::too_small(&board, &paths, &output.quiet()).into_iter().map(demote).collect()
}

/// The faults and warnings of the whole root as it is now, to be compared with those at another time.
pub(crate) fn state_of(board: &Board, output: &Output) -> Report {
    let (board, exclusions) =
        (board.with_root(board.root.clone()), Exclusions::default().and_firmware(&board.root));
    let mut report = Check::new(&board, output).whole_root(&Survey::of(&board.root), &exclusions, false);
    report.retain(|problem| problem.severity != Severity::Note);
    report
}

/// The check of some files in the root as it is now.
pub(crate) fn of_files(board: &Board, paths: &[PathBuf], output: &Output) -> Report {
    Check::new(&board.with_root(board.root.clone()), output).named_files(paths, false)
}
