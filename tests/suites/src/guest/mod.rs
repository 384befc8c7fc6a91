//! The suites that run programs: the cases in `tests/cases`, and the checks on whole roots.

pub mod build;
pub mod busybox;
pub mod case;
pub mod edit;
pub mod field;
pub mod images;
pub mod likeness;
pub mod pattern;
pub mod runner;
pub mod shared_boot;
mod watch;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use indicatif::{ParallelProgressIterator, ProgressBar};
use rayon::prelude::*;
use walkdir::WalkDir;
use xtask::board::{Board, FileSystem};
use xtask::root::{INTERPRETER, Loader, TestRoot};
use xtensa_fdpic::emulator::Image;
use xtensa_fdpic::emulator::Machine;

use crate::session::Session;
use build::Compiler;
use case::{Case, Expectation};
use shared_boot::SharedBoot;
pub use xtask::variant::System;

const LEVELS: [&str; 3] = ["O0", "O2", "Os"];
/// Debian links this to glibc's loader on every architecture.
const HOST_INTERPRETER: &str = "/usr/bin/ld.so";

/// One case, at one optimisation level, on one system.
struct Test<'a> {
    name: String,
    case: &'a Case,
    level: &'static str,
    system: System,
    board: Board,
    file_system: FileSystem,
    expectation: Expectation,
}

/// A test and the folder on the host that holds its files.
type Built<'a> = (&'a Test<'a>, PathBuf);

impl Test<'_> {
    fn guest_folder(&self) -> PathBuf {
        self.case.guest_folder(self.level)
    }

    fn record(&self, session: &Session, result: Result<()>) {
        match (self.expectation, result) {
            (Expectation::Fails, Ok(())) => {
                session.record(&self.name, Err(anyhow!("passes, but is marked to fail")))
            }
            (Expectation::Fails, Err(error)) => {
                let how: String = format!("{error:#}").replace('\n', " ").chars().take(300).collect();
                session.record(&format!("{} (fails, as marked: {how})", self.name), Ok(()));
            }
            (_, result) => session.record(&self.name, result),
        }
    }
}

pub fn cases_on_glibc(session: &Session) -> Result<()> {
    let cases = Case::load_all()?;
    let mut tests = Vec::new();
    for case in cases.iter().filter(|case| case.portable) {
        tests.extend(LEVELS.map(|level| Test {
            name: format!("glibc/{}/{level}", case.name),
            case,
            level,
            system: System::Project,
            board: Board::default(),
            file_system: FileSystem::Romfs,
            expectation: Expectation::Passes,
        }));
    }
    tests.retain(|test| session.wants(&test.name));
    let built = build_all(session, &tests, |_| Compiler::host());
    built.par_iter().try_for_each(|(test, folder)| {
        test.record(
            session,
            test.case.check(&mut xtask::guest_programs::host_machine()?, folder, HOST_INTERPRETER),
        );
        Ok(())
    })
}

pub fn cases_in_guest(session: &Session) -> Result<()> {
    run_cases(session, "guest", Loader::clone)
}

pub fn cases_with_fast_constants(session: &Session) -> Result<()> {
    run_cases(session, "fast", Loader::with_fast_constants)
}

fn run_cases(session: &Session, suite: &str, set_up: fn(&Loader) -> Loader) -> Result<()> {
    let cases = Case::load_all()?;
    let mut tests: Vec<Test> = cases
        .iter()
        .flat_map(|case| guest_tests(suite, case, session))
        .filter(|test| session.wants(&test.name))
        .collect();
    if tests.is_empty() {
        return Ok(());
    }
    let loader = &set_up(session.loader()?);
    tests.retain_mut(|test| {
        if matches!(loader, Loader::Stock) {
            test.expectation = test.case.stock;
        }
        let unsteady = (test.expectation == Expectation::Varies).then(|| "stock's result varies".to_owned());
        unsteady
            .or_else(|| test.system.why_absent())
            .inspect(|reason| session.skip(&test.name, reason))
            .is_none()
    });
    let built = build_all(session, &tests, |test| Compiler::cross(test.system, test.case.uses_cxx));
    if built.is_empty() {
        return Ok(());
    }
    // Built here, once, and not by several threads that wait for each other.
    System::Project.root()?.usual_image(session.board)?;
    xtask::system::prepare(session.board)?;
    batches(built).par_iter().for_each(|batch| run_batch(session, batch, loader));
    Ok(())
}

fn guest_tests<'a>(suite: &str, case: &'a Case, session: &Session) -> Vec<Test<'a>> {
    // A case that names the ESP32-S3's other kernels runs on them in that board's turn.
    let is_in_turn =
        |board: &Board| *board == session.board || board.has_two_buses() && session.board == Board::Esp32s3;
    let mut boards: Vec<Board> = case.boards.iter().copied().filter(is_in_turn).collect();
    if case.boards.is_empty() {
        boards.push(session.board);
    }
    let usual = [session.board.usual_file_system()];
    let file_systems = if case.file_systems.is_empty() { &usual[..] } else { &case.file_systems };
    let mut tests = Vec::new();
    for (&board, &system) in
        boards.iter().flat_map(|board| case.systems.iter().map(move |system| (board, system)))
    {
        for &file_system in file_systems {
            let mut name = format!("{suite}/{}", case.name);
            if board != session.board {
                name += &format!("/{}", board.name());
            }
            if case.systems != [System::Project] {
                name += &format!("/{}", system.name());
            }
            if !case.file_systems.is_empty() {
                name += &format!("/{file_system:?}").to_lowercase();
            }
            let expectation = Expectation::Passes;
            let test = |level| Test {
                name: format!("{name}/{level}"),
                case,
                level,
                system,
                board,
                file_system,
                expectation,
            };
            tests.extend(LEVELS.map(test));
        }
    }
    tests
}

/// Builds in parallel. A test that does not build is recorded as failed, and left out.
fn build_all<'a>(
    session: &Session,
    tests: &'a [Test<'a>],
    compiler_for: impl Fn(&Test) -> Result<Compiler>,
) -> Vec<Built<'a>> {
    let kind = |test: &Test| (test.system, test.case.uses_cxx);
    let mut compilers = BTreeMap::new();
    for test in tests {
        compilers.entry(kind(test)).or_insert_with(|| compiler_for(test));
    }
    let progress = ProgressBar::new(tests.len() as u64);
    let built = tests.par_iter().progress_with(progress.clone()).filter_map(|test| {
        let compiler = compilers[&kind(test)].as_ref().map_err(|error| anyhow!("{error:#}"));
        match compiler.and_then(|compiler| compiler.build(test.case, test.level, &test.guest_folder())) {
            Ok(folder) => Some((test, folder)),
            Err(error) => {
                progress.suspend(|| session.record(&test.name, Err(error)));
                None
            }
        }
    });
    let built = built.collect();
    progress.finish_and_clear();
    built
}

/// Splits tests into groups that can share one image.
fn batches(built: Vec<Built>) -> Vec<Vec<Built>> {
    let mut batches: Vec<(u64, Vec<Built>)> = Vec::new();
    for (test, folder) in built {
        let size = size_in_image(&folder);
        let room = if test.file_system == FileSystem::Ramfs { 1 << 20 } else { 4 << 20 };
        let can_share = |other: &Test| {
            (other.system, other.board, other.file_system) == (test.system, test.board, test.file_system)
                && other.case.can_share_a_boot()
                && test.case.can_share_a_boot()
        };
        match batches.iter_mut().find(|(used, batch)| used + size <= room && can_share(batch[0].0)) {
            Some((used, batch)) => {
                *used += size;
                batch.push((test, folder));
            }
            None => batches.push((size, vec![(test, folder)])),
        }
    }
    batches.into_iter().map(|(_, batch)| batch).collect()
}

fn size_in_image(folder: &Path) -> u64 {
    let sizes = WalkDir::new(folder).into_iter().flatten().filter_map(|entry| entry.metadata().ok());
    sizes.map(|status| (status.len() + 64).next_multiple_of(4096)).sum()
}

fn batch_image(batch: &[Built], loader: &Loader) -> Result<Image> {
    let first = batch[0].0;
    let root = first.system.root()?;
    if batch.iter().any(|(test, _)| test.case.uses_cxx) && first.system == System::Project {
        root.add_cxx_library()?;
    }
    root.use_loader(loader)?;
    for (test, folder) in batch {
        root.add(folder, test.guest_folder())?;
        for (destination, source) in &test.case.install {
            root.add(&folder.join(source), destination)?;
        }
    }
    let image = root.board_image(first.board, first.file_system)?;
    // Stock flushes no cache.
    Ok(first.case.set_up(if matches!(loader, Loader::Stock) { image } else { image.strict() }))
}

fn run_batch(session: &Session, batch: &[Built], loader: &Loader) {
    let image = batch_image(batch, loader);
    let mut boot = SharedBoot::default();
    for (test, _) in batch {
        let check = |machine: &mut Machine| test.case.check(machine, &test.guest_folder(), INTERPRETER);
        match image.as_ref().map_err(|error| anyhow!("{error:#}")).and_then(|image| boot.run(image, check)) {
            Ok(result) => test.record(session, result),
            Err(error) => session.record(&test.name, Err(error)),
        }
    }
}
