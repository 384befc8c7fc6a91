//! `check`: links a root's programs as the board would.

mod plugin;
mod program;
mod report;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use indicatif::ParallelProgressIterator;
use rayon::prelude::*;
use xtensa_fdpic_sim::wording;

pub use self::report::Report;
use crate::board::{Binder, Board, Environment, Interpreter, Linked, Problem, Severity, Topic};
use crate::carried::{CRASH_LIBRARY, SERVER};
use crate::elf::Kind;
use crate::loader::Loader;
use crate::output::{Output, count};
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::{ElfFile, Survey};
use crate::{constants, relocate};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic check rootfs.cramfs
  xtensa-fdpic check root /usr/bin/app /usr/lib/app/plugin.so
  xtensa-fdpic check root --library-path /opt/app/lib --exclude /opt/tests

The answers are those of ld-xtensa-fdpic, whether or not it is installed yet.
The exit status is 1 if there is a fault; warnings and notes leave it 0.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// A root folder, a cramfs or romfs image, or a dump of the whole flash
    root: PathBuf,
    /// Check only these programs or plug-ins [default: every file]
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
    let (board, scope) = (Board::open(&options.root, &options.scope.environment, output)?, &options.scope);
    let mut check = Check::new(&board, output);
    if options.programs.is_empty() {
        check.whole_root(&Survey::of(&board.root), &scope.exclusions(&board.root, output), scope)?;
    } else {
        check.named_files(&options.programs, scope)?;
    }
    let report = check.finish();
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
    let mut check = Check::new(board, output);
    check.whole_root(survey, exclusions, scope)?;
    let mut report = check.finish();
    report.retain(|problem| problem.severity != Severity::Note && problem.topic != Topic::MissingLoader);
    Ok(report)
}

/// The server is a program without an interpreter, and the loader opens the crash library by name.
fn is_companion(path: &Path) -> bool {
    [&SERVER, &CRASH_LIBRARY].iter().any(|file| path.ends_with(file.name))
}

/// What linking one program or plug-in showed.
struct Outcome {
    problems: Vec<Problem>,
    libraries: Vec<PathBuf>,
}

impl Outcome {
    fn of(linked: &Linked) -> Self {
        let libraries = linked.objects().into_iter().skip(1).filter(|object| !linked.is_loader(*object));
        let mut problems = linked.problems();
        if linked.would_run() {
            problems.extend(unfit_for_the_board(linked));
        }
        Self { problems, libraries: libraries.map(|object| linked.path(object)).collect() }
    }
}

/// What links, but does not work on an ESP32-S3 or with this libc.
fn unfit_for_the_board(linked: &Linked) -> Vec<Problem> {
    let has_linux_threads = linked.process.linker().has_linux_threads();
    let mut problems = Vec::new();
    for object in linked.objects() {
        let mut warn = |message: &str| {
            problems.push(Problem::new(
                Severity::Warning,
                Topic::Unfit,
                linked.path(object).display(),
                message,
            ));
        };
        if object.segments().any(|segment| segment.is_writable() && segment.is_code()) {
            warn("has a segment that is both writable and executable, so an ESP32-S3 cannot load it");
        }
        if has_linux_threads && object.tls_size() != 0 {
            warn(
                "has thread-local variables, but libc uses LinuxThreads, where all threads share one copy of them",
            );
        }
    }
    problems
}

struct Check<'a> {
    board: &'a Board,
    output: &'a Output,
    report: Report,
    /// By identity.
    loaded_libraries: HashSet<u64>,
}

impl<'a> Check<'a> {
    fn new(board: &'a Board, output: &'a Output) -> Self {
        Self { board, output, report: Report::default(), loaded_libraries: HashSet::new() }
    }

    fn finish(mut self) -> Report {
        self.report.libraries = self.loaded_libraries.len();
        self.report
    }

    fn whole_root(&mut self, survey: &Survey, exclusions: &Exclusions, scope: &Scope) -> Result<()> {
        survey.require_elf_files(&self.board.root)?;
        for each in survey.unreadable(exclusions) {
            let message = format!("cannot be read, so it is not checked: {}", each.cause);
            self.report
                .add(Problem::new(Severity::Warning, Topic::Unreadable, each.path.display(), message), None);
        }
        let mut files: Vec<(&Path, &ElfFile)> = Vec::new();
        for elf in &survey.elf_files {
            let is_linked = matches!(elf.kind, Kind::Program { .. } | Kind::Library);
            let names =
                elf.name_in_each_folder(exclusions).into_iter().take(if is_linked { usize::MAX } else { 1 });
            files.extend(names.map(|name| (name, elf)));
        }

        let programs = self.programs(files.iter().map(|(path, elf)| (*path, &elf.kind)));
        let is_set_so = |elf: &ElfFile| {
            elf.kind == Kind::Loader
                && Loader::recognise(elf.contents.to_vec()).is_some_and(|ours| ours.has_fast_constants())
        };
        if scope.fast_constants || files.iter().any(|(_, elf)| is_set_so(elf)) {
            let linked =
                files.iter().filter(|(_, elf)| matches!(elf.kind, Kind::Program { .. } | Kind::Library));
            linked.for_each(|(path, elf)| self.slow_constants(path, &elf.contents));
        }
        let mut plugins = Vec::new();
        for (path, elf) in files {
            let is_executable = elf.file.status.is_executable();
            match &elf.kind {
                Kind::Library if !self.loaded_libraries.contains(&elf.file.status.identity) => {
                    plugins.push(path)
                }
                Kind::Foreign { is_program: false, .. } | Kind::Other => {
                    self.unusable(path, &elf.kind, false)
                }
                kind => self.unusable(path, kind, is_executable),
            }
        }
        for (path, outcome) in plugins.iter().zip(plugin::examine_all(self.board, &plugins, &programs)) {
            self.libraries(&outcome.libraries);
            for problem in
                outcome.problems.into_iter().filter(|each| each.is_fault() || each.topic == Topic::Unfit)
            {
                self.report.add(problem.only(format_args!("if {} is opened", path.display())), None);
            }
            if !path.ends_with(program::UNWINDER) && !is_companion(path) {
                let message = "no program needs it, so it is unused unless one opens it with dlopen";
                self.report
                    .add(Problem::new(Severity::Note, Topic::UnusedLibrary, path.display(), message), None);
            }
        }
        Ok(())
    }

    fn named_files(&mut self, names: &[PathBuf], scope: &Scope) -> Result<()> {
        let mut files = Vec::new();
        for name in names {
            let path = self.board.locate(name)?;
            let contents = self.board.contents(&path).unwrap_or_default();
            if scope.fast_constants {
                self.slow_constants(&path, &contents);
            }
            files.push((Kind::of(&contents), path));
        }
        let programs = self.programs(files.iter().map(|(kind, path)| (path.as_path(), kind)));
        files.iter().for_each(|(kind, path)| self.unusable(path, kind, true));
        let plugins: Vec<&Path> =
            files.iter().filter(|(kind, _)| *kind == Kind::Library).map(|(_, path)| path.as_path()).collect();
        for (path, outcome) in plugins.iter().zip(plugin::examine_all(self.board, &plugins, &programs)) {
            self.take(path, outcome);
        }
        Ok(())
    }

    /// Links those of the files that our loader would start, and returns them.
    fn programs<'p>(&mut self, files: impl Iterator<Item = (&'p Path, &'p Kind)>) -> Vec<&'p Path> {
        let (mut programs, mut seen) = (Vec::new(), HashSet::new());
        for (path, kind) in files {
            let is_first_name = seen.insert(self.board.identity(path));
            match kind {
                Kind::Program { interpreter, .. } => {
                    let verdict = Interpreter::judge(self.board, interpreter);
                    if let Some(problem) = verdict.problem(self.board, path, interpreter) {
                        self.report.add(problem, Some(path));
                    }
                    programs.extend(verdict.is_ours().then_some(path));
                    self.report.programs += usize::from(verdict.is_ours() && is_first_name);
                }
                Kind::StaticProgram => {}
                _ => continue,
            }
            if is_first_name {
                self.custom_relocations(path);
            }
        }
        let progress = self.output.progress("Linking", programs.len());
        let (board, binder) = (self.board, Binder::new(self.board));
        let outcomes: Vec<Outcome> = programs
            .par_iter()
            .progress_with(progress)
            .map(|path| program::examine(board, &binder, path))
            .collect();
        programs.iter().zip(outcomes).for_each(|(path, outcome)| self.take(path, outcome));
        programs
    }

    fn take(&mut self, path: &Path, outcome: Outcome) {
        self.libraries(&outcome.libraries);
        outcome.problems.into_iter().for_each(|problem| self.report.add(problem, Some(path)));
    }

    fn libraries(&mut self, paths: &[PathBuf]) {
        for path in paths {
            if self.board.identity(path).is_some_and(|identity| self.loaded_libraries.insert(identity)) {
                self.custom_relocations(path);
            }
        }
    }

    /// Reports a file that nothing can load, unless the loader has already.
    fn unusable(&mut self, path: &Path, kind: &Kind, is_fault: bool) {
        let (topic, cause) = match kind {
            Kind::Foreign { cause, .. } => (Topic::WrongAbi, cause.as_str()),
            Kind::Unusable { cause } => (Topic::BadFile, cause.as_str()),
            Kind::Other if is_fault => (Topic::BadFile, "is neither a program nor a library"),
            _ => return,
        };
        let identity = self.board.identity(path);
        if !self.report.has_fault_in(|file| self.board.identity(file) == identity) {
            let severity = if is_fault { Severity::Fault } else { Severity::Warning };
            self.report.add(Problem::new(severity, topic, path.display(), cause), None);
        }
    }

    fn slow_constants(&mut self, path: &Path, contents: &[u8]) {
        if let Err(reason) = constants::find(contents) {
            let message = format!("its constants stay on the instruction bus: {}", wording(reason));
            self.report
                .add(Problem::new(Severity::Warning, Topic::SlowConstants, path.display(), message), None);
        }
    }

    fn custom_relocations(&mut self, path: &Path) {
        let message = match relocate::unprocessed_entries(&self.board.contents(path).unwrap_or_default()) {
            Ok(0) => return,
            Ok(entries) => {
                let entries = count(entries, "custom relocation", "custom relocations");
                format!("has {entries} still to process; run `xtensa-fdpic relocate` on it")
            }
            Err(error) => format!("has unreadable custom relocations: {error:#}"),
        };
        let problem = Problem::new(Severity::Fault, Topic::UnprocessedRelocations, path.display(), message);
        self.report.add(problem, None);
    }
}
