//! What a suite is given: the options, the loader under test, and the count of results.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result, anyhow, ensure};
use xtask::board::Board;
use xtask::root::Loader;
use xtensa_fdpic::emulator::Trial;
use xtensa_fdpic::install::Settings;
use xtensa_fdpic::output::Output;

use crate::skips::AllowedSkips;

#[derive(clap::Args)]
pub struct Options {
    /// Run only tests whose name contains this; a suite's name, alone or before a slash, picks that suite
    pub filter: Option<String>,
    /// Run only the tests of this board [default: dc233c, then esp32s3]
    #[arg(long, value_enum, conflicts_with_all = ["host_only", "glibc"])]
    pub board: Option<Board>,
    /// Also test on each ESP32-S3 image in this folder: a flash dump, or a folder of parts
    #[arg(long, value_name = "DIR", env = "XTENSA_FDPIC_IMAGES")]
    images: Option<PathBuf>,
    /// Run only the guest cases, under uClibc-ng's own loader
    #[arg(long)]
    pub stock: bool,
    /// Run only the portable cases, on the host's glibc
    #[arg(long)]
    pub glibc: bool,
    /// Run only the suites that need no guest
    #[arg(long, conflicts_with_all = ["guest_only", "stock"])]
    pub host_only: bool,
    /// Run only the suites that need a guest
    #[arg(long, conflicts_with = "glibc")]
    pub guest_only: bool,
    /// Fail any skipped test that this file does not list
    #[arg(long, value_name = "FILE", value_parser = AllowedSkips::read)]
    allowed_skips: Option<AllowedSkips>,
    /// List the tests that pass, too
    #[arg(long, short)]
    verbose: bool,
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

impl<'a> Session<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self {
            options,
            board: Board::default(),
            loader: OnceLock::new(),
            passed: AtomicUsize::new(0),
            skipped: AtomicUsize::new(0),
            failed: Mutex::default(),
        }
    }

    pub fn filter(&self) -> Option<&str> {
        self.options.filter.as_deref()
    }

    pub fn failures(&self) -> Vec<String> {
        self.failed.lock().unwrap().clone()
    }

    pub fn wants(&self, test: &str) -> bool {
        self.options.filter.as_ref().is_none_or(|filter| test.contains(filter))
    }

    pub fn is_verbose(&self) -> bool {
        self.options.verbose
    }

    /// The user's images, in order of name. Empty only if no folder was given.
    pub fn images(&self) -> Result<Vec<PathBuf>> {
        let Some(folder) = &self.options.images else { return Ok(Vec::new()) };
        let entries = fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        ensure!(!paths.is_empty(), "{} has no images", folder.display());
        paths.sort();
        Ok(paths)
    }

    /// The loader under test: ours, built on first use, unless `--stock` was given.
    pub fn loader(&self) -> Result<&Loader> {
        let build = || if self.options.stock { Ok(Loader::Stock) } else { Loader::ours() };
        let loader = self.loader.get_or_init(|| build().map_err(|error| format!("{error:#}")));
        loader.as_ref().map_err(|error| anyhow!("{error}"))
    }

    pub fn title(&self, test: &str) -> String {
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
        if self.options.allowed_skips.as_ref().is_some_and(|allowed| !allowed.has(&self.title(test), reason))
        {
            return self.record(test, Err(anyhow!("it may not be skipped: {reason}")));
        }
        self.skipped.fetch_add(1, Ordering::Relaxed);
        println!("skip {}: {reason}", self.title(test));
    }

    /// Passed, failed and skipped.
    pub fn counts(&self) -> [usize; 3] {
        let failed = self.failed.lock().unwrap().len();
        [self.passed.load(Ordering::Relaxed), failed, self.skipped.load(Ordering::Relaxed)]
    }
}

/// A copy of a user's image, with `loader` installed.
pub fn open_image(path: &Path, loader: &Loader) -> Result<Trial> {
    let (output, installer) = (Output::default(), loader.installer(Settings::default())?);
    let trial = Trial::open(&xtask::tool::subject(path)?, &output)?;
    installer.iter().try_for_each(|installer| installer.install_in(&trial.root, &output)).map(|()| trial)
}

/// The program that `cargo xtask` runs. Cargo puts it beside this one.
pub fn xtask() -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name("xtask"))
}
