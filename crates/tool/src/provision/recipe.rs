//! A cached step that is one of the project's build scripts.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::cache::{self, Key, Step};
use super::source::Source;

type Argument<'a> = Box<dyn FnOnce() -> Result<OsString> + 'a>;

/// The script is given its output folder, then the arguments in the order they were added.
pub struct Recipe<'a> {
    step: Step,
    /// The script and the files that it reads are named from here.
    top: PathBuf,
    script: PathBuf,
    arguments: Vec<Argument<'a>>,
}

impl<'a> Recipe<'a> {
    pub fn new(name: &str, top: &Path, script: &str) -> Result<Self> {
        let step = Step::new(name, Key::new().file(top.join(script))?);
        Ok(Self { step, top: top.into(), script: top.join(script), arguments: Vec::new() })
    }

    /// See [`Step::log_lines`] and [`Step::room`].
    pub fn expects(mut self, log_lines: u64, room: u64) -> Self {
        (self.step.log_lines, self.step.room) = (Some(log_lines), room);
        self
    }

    /// Names the files that the script finds by itself.
    pub fn reads(mut self, files: &[&str]) -> Result<Self> {
        self.step.key = self.step.key.files(&self.top, files)?;
        Ok(self)
    }

    pub fn file(self, file: &str) -> Result<Self> {
        let path = self.top.join(file);
        self.reads(&[file]).map(|recipe| recipe.pass(|key| key, || Ok(path)))
    }

    /// Passes another step's folder.
    pub fn step(self, folder: &Path) -> Self {
        let owned = folder.to_owned();
        self.pass(|key| key.step(folder), || Ok(owned))
    }

    pub fn word(self, word: &'a str) -> Self {
        self.pass(|key| key.text(word), move || Ok(word))
    }

    /// Passes an archive, which is fetched only if the script has to run.
    pub fn source(self, source: &'a Source) -> Self {
        self.source_from(source, || source.fetch())
    }

    pub fn source_from(self, source: &Source, fetch: impl FnOnce() -> Result<PathBuf> + 'a) -> Self {
        self.pass(|key| key.text(source.sha256), fetch)
    }

    fn pass<T: Into<OsString>>(
        mut self,
        add_to_key: impl FnOnce(Key) -> Key,
        argument: impl FnOnce() -> Result<T> + 'a,
    ) -> Self {
        self.step.key = add_to_key(self.step.key);
        self.arguments.push(Box::new(|| argument().map(Into::into)));
        self
    }

    /// `prepare` is called first, if the script has to run.
    pub fn build(self, prepare: impl FnOnce() -> Result<()>) -> Result<PathBuf> {
        let root = cache::root()?;
        if let Some(folder) = self.step.result(&root) {
            return Ok(folder);
        }
        prepare()?;
        let arguments = self.arguments.into_iter().map(|get| get()).collect::<Result<Vec<_>>>()?;
        self.step.build(&root, |job| {
            // `times` leaves the step's CPU time at the end of its log.
            let mut shell = Command::new("sh");
            shell.args(["-ec", r#""$@"; times"#, "recipe"]);
            job.run(shell.arg(&self.script).arg(&job.out).args(arguments))
        })
    }
}
