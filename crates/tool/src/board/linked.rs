//! A process that has got as far as it can.

use std::path::{Path, PathBuf};

use xtensa_fdpic_core::elf::{Query, Symbol, Wanted};
use xtensa_fdpic_core::{Object, Outcome, Str};
use xtensa_fdpic_image::board_path;
use xtensa_fdpic_sim::{Bound, Detail, Exec, ExecError, Process};

use super::problem::{Problem, Severity, Topic};

/// `argv[0]`, which starts each of the loader's messages.
const PROGRAM_NAME: &str = "program";

pub struct Linked {
    pub process: Process,
    program: PathBuf,
    outcome: Result<Outcome, ExecError>,
}

impl Linked {
    /// `exec` needs no path and no arguments.
    pub(super) fn new(process: Process, program: &Path, exec: Exec) -> Self {
        let (path, arguments) = (board_path::bytes(program).into(), vec![PROGRAM_NAME.into()]);
        let outcome = process.exec(&Exec { path, arguments, ..exec });
        Self { process, program: program.into(), outcome }
    }

    /// What each file has taken from another.
    pub fn imports(&self) -> Vec<Bound> {
        self.process.bindings().into_iter().filter(|bound| bound.from != bound.to).collect()
    }

    pub fn reached_loader(&self) -> bool {
        self.outcome.is_ok()
    }

    pub fn would_run(&self) -> bool {
        matches!(self.outcome, Ok(Outcome::Run { .. }))
    }

    /// The program first, and then in load order.
    pub fn objects(&self) -> Vec<Object<&Process>> {
        if self.reached_loader() { self.process.linker().objects().collect() } else { Vec::new() }
    }

    /// In load order, without the program and the loader.
    pub fn library_paths(&self) -> Vec<PathBuf> {
        let libraries = self.objects().into_iter().skip(1).filter(|object| !self.is_loader(*object));
        libraries.map(|object| self.path(object)).collect()
    }

    /// In the order in which symbols are looked for.
    pub fn search_order(&self) -> Vec<Object<&Process>> {
        if self.reached_loader() { self.process.linker().globals().collect() } else { Vec::new() }
    }

    pub fn is_loader(&self, object: Object<&Process>) -> bool {
        object == self.process.linker().loader()
    }

    pub fn path(&self, object: Object<&Process>) -> PathBuf {
        board_path::from_bytes(&self.process.string(object.path().address()))
    }

    /// Each object's definition of a name, in search order. Without a version, the default one is preferred.
    pub fn definitions(&self, name: &str, version: Option<&str>) -> Vec<Symbol<&Process>> {
        let process = &self.process;
        let search = |name: u32, version_name: u32| {
            let wishes = match version {
                Some(_) => vec![Wanted::Named(Str::at(process, version_name))],
                None => vec![Wanted::Newest, Wanted::Oldest],
            };
            let find = |object: Object<_>| {
                wishes.iter().find_map(|wanted| object.find(&mut Query::new(Str::at(process, name), *wanted)))
            };
            self.search_order().into_iter().filter_map(find).collect()
        };
        process.with_string(name, |name| {
            process.with_string(version.unwrap_or_default(), |version| search(name, version))
        })
    }

    /// What the kernel would refuse, or the loader would print.
    pub fn problems(&self) -> Vec<Problem> {
        if let Err(error) = &self.outcome {
            return vec![Problem::new(Severity::Fault, Topic::BadFile, self.program.display(), error)];
        }
        let printed = String::from_utf8_lossy(&self.process.standard_error()).into_owned();
        let reported = self.process.faults().into_iter().filter(|fault| fault.is_reported);
        let problems = reported.zip(printed.lines()).map(|(fault, line)| {
            let line = line.strip_prefix(PROGRAM_NAME).unwrap_or(line);
            let severity = if line.starts_with(": warning: ") { Severity::Warning } else { Severity::Fault };
            let message = line.split_once(&format!(" {}: ", fault.file)).map_or(line, |(_, cause)| cause);
            let mut problem = Problem::new(severity, fault.text.into(), &fault.file, message);
            if let (Topic::MissingSymbol, Some(Detail::Text(name))) = (problem.topic, fault.details.first()) {
                problem.symbol = Some(name.clone());
            }
            problem
        });
        let mut problems: Vec<Problem> = problems.collect();
        if matches!(self.outcome, Ok(Outcome::Exit(1..))) && !problems.iter().any(Problem::is_fault) {
            let message = format!("does not start: {}", printed.trim_end());
            problems.push(Problem::new(Severity::Fault, Topic::BadFile, self.program.display(), message));
        }
        problems
    }
}
