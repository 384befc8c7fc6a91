//! Goes through a root's files, and gathers their problems.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use indicatif::ParallelProgressIterator;
use rayon::prelude::*;
use xtensa_fdpic_sim::wording;

use super::outcome::Outcome;
use super::report::Report;
use super::{plugin, program, stack, storage};
use crate::board::{Binder, Board, Interpreter, OtherLoaders, Problem, Severity, Topic};
use crate::elf::Kind;
use crate::loader::Loader;
use crate::output::{Output, count};
use crate::rootfs::Exclusions;
use crate::survey::{ElfFile, Survey};
use crate::usage::{UNWINDER, is_companion};
use crate::{constants, relocate};

pub struct Check<'a> {
    board: &'a Board,
    output: &'a Output,
    report: Report,
    /// By identity.
    loaded_libraries: HashSet<u64>,
    library_paths: Vec<PathBuf>,
    reads_stacks: bool,
}

impl<'a> Check<'a> {
    pub fn new(board: &'a Board, output: &'a Output) -> Self {
        Self {
            board,
            output,
            report: Report::default(),
            loaded_libraries: HashSet::new(),
            library_paths: Vec::new(),
            reads_stacks: false,
        }
    }

    pub fn with_stacks(self) -> Self {
        Self { reads_stacks: true, ..self }
    }

    fn finish(mut self) -> Report {
        self.report.libraries = self.loaded_libraries.len();
        self.report.unread_partitions = self.board.root.unread().into();
        self.report
    }

    pub fn whole_root(mut self, survey: &Survey, exclusions: &Exclusions, fast_constants: bool) -> Report {
        for each in survey.unreadable(exclusions) {
            let message = format!("cannot be read, so it is not checked: {}", each.cause);
            self.report
                .add(Problem::new(Severity::Warning, Topic::Unreadable, each.path.display(), message), None);
        }
        let mut files: Vec<(&Path, &ElfFile)> = Vec::new();
        for elf in &survey.elf_files {
            let names = elf.name_in_each_folder(exclusions).into_iter().take(if elf.kind.is_linked() {
                usize::MAX
            } else {
                1
            });
            files.extend(names.map(|name| (name, elf)));
        }

        let programs = self.programs(files.iter().map(|(path, elf)| (*path, &elf.kind)));
        let is_set_so = |elf: &ElfFile| {
            elf.kind == Kind::Loader
                && Loader::recognise(elf.contents.to_vec()).is_some_and(|ours| ours.has_fast_constants())
        };
        if fast_constants || files.iter().any(|(_, elf)| is_set_so(elf)) {
            let linked = files.iter().filter(|(_, elf)| elf.kind.is_linked());
            linked.for_each(|(path, elf)| self.slow_constants(path, &elf.contents));
        }
        // `pack --prune` compresses the unwinder while no program loads it.
        let takes_ram = |(path, elf): &&(&Path, &ElfFile)| {
            !path.ends_with(UNWINDER) || self.loaded_libraries.contains(&elf.file.status.identity)
        };
        let in_ram = storage::text_in_ram(self.board, files.iter().filter(takes_ram).map(|(path, _)| *path));
        for problem in in_ram.into_iter().chain(storage::pruned_without_loader(&self.board.root, survey)) {
            self.report.add(problem, None);
        }
        let (others, mut plugins) = (OtherLoaders::of(self.board, survey), Vec::new());
        for (path, elf) in files {
            let is_executable = elf.file.status.is_executable();
            match &elf.kind {
                Kind::Library if others.libraries.contains_key(&elf.file.status.identity) => {}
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
            if !path.ends_with(UNWINDER) && !is_companion(path) {
                let message = "no program needs it, so it is unused unless one opens it with dlopen";
                self.report
                    .add(Problem::new(Severity::Note, Topic::UnusedLibrary, path.display(), message), None);
            }
        }
        self.finish()
    }

    pub fn named_files(mut self, paths: &[PathBuf], fast_constants: bool) -> Report {
        let mut files = Vec::new();
        for path in paths.iter().cloned() {
            let contents = self.board.contents(&path).unwrap_or_default();
            if fast_constants {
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
        for problem in
            storage::text_in_ram(self.board, paths.iter().chain(&self.library_paths).map(AsRef::as_ref))
        {
            self.report.add(problem, None);
        }
        self.finish()
    }

    /// Links those of the files that our loader would start, and returns them.
    fn programs<'p>(&mut self, files: impl Iterator<Item = (&'p Path, &'p Kind)>) -> Vec<&'p Path> {
        let (mut programs, mut distinct, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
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
                distinct.push(path);
            }
        }
        if self.reads_stacks {
            for problem in stack::too_small(self.board, &distinct, self.output) {
                self.report.add(problem, None);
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
                self.library_paths.push(path.clone());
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
