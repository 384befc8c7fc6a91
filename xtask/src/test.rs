//! `cargo xtask test`: every suite, and the count of results.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use anyhow::{Result, anyhow};

use crate::board::Board;
use crate::guest;
use crate::process::project_root;
use crate::root::Loader;

/// A suite names its tests `SUITE/...`, asks [`Session::wants`] about each, and records the results.
/// An error that it returns counts as one failure.
struct Suite(&'static str, Place, fn(&Session) -> Result<()>);

const SUITES: &[Suite] = &[
    Suite("host", Place::Host, cargo_tests),
    Suite("glibc", Place::Host, guest::cases_on_glibc),
    Suite("guest", Place::EachBoard, guest::cases_in_guest),
    Suite("fast", Place::Only(Board::Esp32s3), guest::cases_with_fast_constants),
    Suite("runner", Place::EachBoard, guest::runner::check),
    Suite("busybox", Place::EachBoard, guest::busybox::compare),
    Suite("field", Place::EachBoard, guest::field::run),
    Suite("likeness", Place::Only(Board::Esp32s3), guest::likeness::check),
    Suite("image", Place::Only(Board::Esp32s3), guest::images::check),
    Suite("pack", Place::Only(Board::Dc233c), crate::tool::pack::check),
    Suite("relocate", Place::Only(Board::Dc233c), crate::tool::relocate::check),
    Suite("tool", Place::Only(Board::Dc233c), crate::tool::check),
    Suite("package", Place::Only(Board::Dc233c), crate::tool::package::check),
    Suite("gdb", Place::EachBoard, crate::debug::sessions::run),
    Suite("example", Place::EachBoard, crate::example::test),
];
const USUAL_BOARDS: [Board; 2] = [Board::Dc233c, Board::Esp32s3];

#[derive(PartialEq)]
enum Place {
    Host,
    EachBoard,
    Only(Board),
}

#[derive(clap::Args)]
pub struct Options {
    /// Run only tests whose name contains this; a suite's name, alone or before a slash, picks that suite
    filter: Option<String>,
    /// Run only the tests of this board [default: dc233c, then esp32s3]
    #[arg(long, value_enum, conflicts_with_all = ["host_only", "glibc"])]
    board: Option<Board>,
    /// Also test on each ESP32-S3 image in this folder: a flash dump, or a folder of parts
    #[arg(long, value_name = "DIR", env = "XTENSA_FDPIC_IMAGES")]
    images: Option<PathBuf>,
    /// Run only the guest cases, under uClibc-ng's own loader
    #[arg(long)]
    stock: bool,
    /// Run only the portable cases, on the host's glibc
    #[arg(long)]
    glibc: bool,
    /// Run only the suites that need no guest
    #[arg(long, conflicts_with_all = ["guest_only", "stock"])]
    host_only: bool,
    /// Run only the suites that need a guest
    #[arg(long, conflicts_with = "glibc")]
    guest_only: bool,
    /// List the tests that pass, too
    #[arg(long, short)]
    verbose: bool,
}

impl Options {
    fn includes(&self, Suite(name, place, _): &Suite) -> bool {
        let first_word = self.filter.as_deref().and_then(|filter| filter.split('/').next());
        if let Some(named) = first_word.filter(|word| SUITES.iter().any(|suite| suite.0 == *word)) {
            return named == *name;
        }
        if self.stock || self.glibc {
            return (self.stock && *name == "guest") || (self.glibc && *name == "glibc");
        }
        if *place == Place::Host { !self.guest_only && self.board.is_none() } else { !self.host_only }
    }

    /// The boards to run a suite on. One on the host is given a board too, and has no use for it.
    fn boards(&self, place: &Place) -> Vec<Board> {
        let boards = self.board.map_or(USUAL_BOARDS.into(), |board| vec![board]).into_iter();
        match place {
            Place::Host => vec![Board::default()],
            Place::EachBoard => boards.collect(),
            Place::Only(only) => boards.filter(|board| board == only).collect(),
        }
    }
}

/// What a suite is given. It can be shared between threads.
pub struct Session<'a> {
    options: &'a Options,
    pub board: Board,
    loader: OnceLock<Result<Loader, String>>,
    passed: AtomicUsize,
    skipped: AtomicUsize,
    failed: Mutex<Vec<String>>,
}

impl Session<'_> {
    pub fn wants(&self, test: &str) -> bool {
        self.options.filter.as_ref().is_none_or(|filter| test.contains(filter))
    }

    pub fn is_verbose(&self) -> bool {
        self.options.verbose
    }

    pub fn images(&self) -> Option<&Path> {
        self.options.images.as_deref()
    }

    /// The loader under test: ours, built on first use, unless `--stock` was given.
    pub fn loader(&self) -> Result<&Loader> {
        let build = || if self.options.stock { Ok(Loader::Stock) } else { Loader::ours() };
        let loader = self.loader.get_or_init(|| build().map_err(|error| format!("{error:#}")));
        loader.as_ref().map_err(|error| anyhow!("{error}"))
    }

    fn title(&self, test: &str) -> String {
        if self.board == Board::default() { test.into() } else { format!("{test} on {}", self.board.name()) }
    }

    pub fn record(&self, test: &str, result: Result<()>) {
        let test = self.title(test);
        match result {
            Ok(()) => {
                self.passed.fetch_add(1, Ordering::Relaxed);
                if self.options.verbose {
                    println!("ok   {test}");
                }
            }
            Err(error) => {
                println!("FAIL {test}\n     {}", format!("{error:#}").replace('\n', "\n     "));
                self.failed.lock().unwrap().push(test);
            }
        }
    }

    /// Runs and records a test, if it is wanted.
    pub fn test(&self, test: &str, check: impl FnOnce() -> Result<()>) {
        if self.wants(test) {
            self.record(test, check());
        }
    }

    pub fn skip(&self, test: &str, reason: &str) {
        self.skipped.fetch_add(1, Ordering::Relaxed);
        println!("skip {}: {reason}", self.title(test));
    }

    fn counts(&self) -> [usize; 3] {
        let failed = self.failed.lock().unwrap().len();
        [self.passed.load(Ordering::Relaxed), failed, self.skipped.load(Ordering::Relaxed)]
    }

    fn run(&self, Suite(name, _, run): &Suite) {
        let (before, started) = (self.counts(), Instant::now());
        if let Err(error) = run(self) {
            self.record(name, Err(error));
        }
        let [passed, failed, skipped] = [0, 1, 2].map(|kind| self.counts()[kind] - before[kind]);
        if passed + failed + skipped > 0 {
            let seconds = started.elapsed().as_secs();
            println!(
                "{}: passed {passed}, failed {failed}, skipped {skipped}, in {seconds} s",
                self.title(name)
            );
        }
    }
}

pub fn test(options: &Options) -> Result<ExitCode> {
    let mut session = Session {
        options,
        board: Board::default(),
        loader: OnceLock::new(),
        passed: AtomicUsize::new(0),
        skipped: AtomicUsize::new(0),
        failed: Mutex::default(),
    };
    if options.filter.is_none() && SUITES.iter().all(|suite| options.includes(suite)) {
        crate::system::build_all();
    }
    for suite in SUITES.iter().filter(|suite| options.includes(suite)) {
        for board in options.boards(&suite.1) {
            session.board = board;
            session.run(suite);
        }
    }
    if session.counts() == [0; 3] {
        session.record("filter", Err(anyhow!("no test matches")));
    }
    for test in session.failed.lock().unwrap().iter() {
        println!("failed: {test}");
    }
    let [passed, failed, skipped] = session.counts();
    println!("{passed} passed, {failed} failed, {skipped} skipped");
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Runs `cargo test`, and counts each of its tests.
fn cargo_tests(session: &Session) -> Result<()> {
    let filter = session.options.filter.as_deref().filter(|filter| *filter != "host").unwrap_or_default();
    let filter = filter.strip_prefix("host/").unwrap_or(filter);
    if filter.contains('/') {
        return Ok(());
    }
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(project_root()).args(["test", "--workspace", "--no-fail-fast", "--", filter]);
    let output = cargo.stdin(Stdio::null()).output()?;
    let text = String::from_utf8_lossy(&output.stdout);
    let mut any_failed = false;
    for (name, verdict) in text.lines().filter_map(|line| line.strip_prefix("test ")?.split_once(" ... ")) {
        let test = format!("host/{name}");
        if verdict == "ok" {
            session.record(&test, Ok(()));
        } else if verdict.starts_with("ignored") {
            session.skip(&test, verdict);
        } else {
            any_failed = true;
            let details = text.split(&format!("---- {name} stdout ----")).nth(1).unwrap_or(verdict);
            let end = ["\n---- ", "\nfailures:"].iter().filter_map(|mark| details.find(mark)).min();
            session.record(&test, Err(anyhow!("{}", details[..end.unwrap_or(details.len())].trim())));
        }
    }
    if !output.status.success() && !any_failed {
        return Err(anyhow!("cargo test failed:\n{}", String::from_utf8_lossy(&output.stderr)));
    }
    Ok(())
}
