//! `cargo xtask test`: every suite, and the count of results.

use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};

use anyhow::{Result, anyhow};

use crate::guest;
use crate::process::project_root;
use crate::root::Loader;

/// A suite names its tests `SUITE/...`, asks [`Session::wants`] about each, and records the results.
/// An error that it returns counts as one failure.
struct Suite(&'static str, Place, fn(&Session) -> Result<()>);

const SUITES: &[Suite] = &[
    Suite("host", Place::Host, cargo_tests),
    Suite("glibc", Place::Host, guest::cases_on_glibc),
    Suite("guest", Place::Guest, guest::cases_in_guest),
    Suite("runner", Place::Guest, guest::runner::check),
    Suite("busybox", Place::Guest, guest::busybox::compare),
    Suite("field", Place::Guest, guest::field::run),
    Suite("pack", Place::Guest, crate::tool::pack::check),
    Suite("relocate", Place::Guest, crate::tool::relocate::check),
    Suite("tool", Place::Guest, crate::tool::check),
    Suite("package", Place::Guest, crate::tool::package::check),
    Suite("gdb", Place::Guest, crate::debug::sessions::run),
    Suite("example", Place::Guest, crate::example::test),
];

#[derive(PartialEq)]
enum Place {
    Host,
    Guest,
}

#[derive(clap::Args)]
pub struct Options {
    /// Run only tests whose name contains this; a suite's name, alone or before a slash, picks that suite
    filter: Option<String>,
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
        if *place == Place::Host { !self.guest_only } else { !self.host_only }
    }
}

/// What a suite is given. It can be shared between threads.
pub struct Session<'a> {
    options: &'a Options,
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

    /// The loader under test: ours, built on first use, unless `--stock` was given.
    pub fn loader(&self) -> Result<&Loader> {
        let build = || if self.options.stock { Ok(Loader::Stock) } else { Loader::ours() };
        let loader = self.loader.get_or_init(|| build().map_err(|error| format!("{error:#}")));
        loader.as_ref().map_err(|error| anyhow!("{error}"))
    }

    pub fn record(&self, test: &str, result: Result<()>) {
        match result {
            Ok(()) => {
                self.passed.fetch_add(1, Ordering::Relaxed);
                if self.options.verbose {
                    println!("ok   {test}");
                }
            }
            Err(error) => {
                println!("FAIL {test}\n     {}", format!("{error:#}").replace('\n', "\n     "));
                self.failed.lock().unwrap().push(test.into());
            }
        }
    }

    pub fn skip(&self, test: &str, reason: &str) {
        self.skipped.fetch_add(1, Ordering::Relaxed);
        println!("skip {test}: {reason}");
    }

    fn counts(&self) -> [usize; 3] {
        let failed = self.failed.lock().unwrap().len();
        [self.passed.load(Ordering::Relaxed), failed, self.skipped.load(Ordering::Relaxed)]
    }
}

pub fn test(options: &Options) -> Result<ExitCode> {
    let session = Session {
        options,
        loader: OnceLock::new(),
        passed: AtomicUsize::new(0),
        skipped: AtomicUsize::new(0),
        failed: Mutex::default(),
    };
    for Suite(name, _, run) in SUITES.iter().filter(|suite| options.includes(suite)) {
        let before = session.counts();
        if let Err(error) = run(&session) {
            session.record(name, Err(error));
        }
        let [passed, failed, skipped] = [0, 1, 2].map(|kind| session.counts()[kind] - before[kind]);
        if passed + failed + skipped > 0 {
            println!("{name}: passed {passed}, failed {failed}, skipped {skipped}");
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
