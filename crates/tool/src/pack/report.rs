//! What `pack` prints.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::debug;
use super::layout::Form;
use super::prune::Pruned;
use super::strip::Method;
use crate::output::{Output, Plain, STRONG, count};
use crate::rootfs::Written;

#[derive(Serialize)]
pub struct Packed {
    pub path: String,
    pub before: u64,
    pub after: u64,
    /// Bytes after all that the headers describe. They are still at the end.
    pub appended: u64,
    /// The size that `strip` would have left.
    pub stripped: u64,
    pub strip_method: Method,
    pub changed: bool,
    pub debug_file: Option<String>,
    /// A side file was asked for, and has no symbols to hold.
    pub lacks_symbols: bool,
    #[serde(skip)]
    pub lost_hash: bool,
    /// The contents and the paths of its side files, while those wait for the image.
    #[serde(skip)]
    pub unsaved: Option<(Vec<u8>, Vec<PathBuf>)>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub struct Failure {
    pub path: String,
    pub error: String,
}

#[derive(Serialize)]
pub struct Report {
    pub form: Form,
    pub dry_run: bool,
    pub files: Vec<Packed>,
    pub failures: Vec<Failure>,
    /// Regular files of other kinds.
    pub left_alone: usize,
    pub strip_program: Option<String>,
    #[serde(flatten)]
    pub totals: Totals,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pruned: Option<Pruned>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image: Option<Written>,
    #[serde(skip)]
    pub lists_files: bool,
}

#[derive(Serialize)]
pub struct Totals {
    before: u64,
    after: u64,
    saved: i64,
    saved_by_strip: i64,
}

impl Totals {
    pub fn of(files: &[Packed]) -> Self {
        let sum = |size: fn(&Packed) -> u64| files.iter().map(size).sum::<u64>();
        let (before, after, stripped) = (sum(|f| f.before), sum(|f| f.after), sum(|f| f.stripped));
        let saved = |left: u64| before as i64 - left as i64;
        Self { before, after, saved: saved(after), saved_by_strip: saved(stripped) }
    }

    fn share(&self, saved: i64) -> String {
        format!("{saved} bytes ({:.1}%)", 100.0 * saved as f64 / self.before.max(1) as f64)
    }
}

impl Report {
    pub fn status(&self) -> ExitCode {
        if self.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }

    pub fn save_side_files(&self, output: &Output) -> Result<()> {
        for (file, (bytes, paths)) in
            self.files.iter().filter_map(|file| Some((file, file.unsaved.as_ref()?)))
        {
            debug::save(bytes, paths)?
                .inspect(|warning| output.warn(format_args!("{}: {warning}", file.path)));
        }
        Ok(())
    }

    fn changed(&self) -> impl Iterator<Item = &Packed> {
        self.files.iter().filter(|file| file.changed)
    }

    fn strip_label(&self) -> String {
        let measured = self.changed().filter(|file| file.strip_method == Method::Measured).count();
        let program = self.strip_program.as_deref().unwrap_or_default();
        match (measured, self.changed().count() - measured) {
            (0, _) => "computed from the section headers".into(),
            (_, 0) => format!("measured with {program}"),
            (_, computed) => format!("measured with {program}, but computed for {computed} of them"),
        }
    }
}

impl Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.pruned.iter().try_for_each(|pruned| write!(formatter, "{pruned}"))?;
        if self.lists_files {
            writeln!(formatter, "{STRONG}{:>10} {:>10} {:>10}  file{STRONG:#}", "before", "strip", "pack")?;
            for Packed { before, stripped, after, path, .. } in &self.files {
                writeln!(formatter, "{before:>10} {stripped:>10} {after:>10}  {}", Plain(path))?;
            }
        }
        let changed = self.changed().count();
        let verb = if self.dry_run { "Would pack" } else { "Packed" };
        write!(formatter, "{verb} {}", count(changed, "file", "files"))?;
        let others = [
            (self.files.len() - changed, "already packed"),
            (self.left_alone, "of other kinds left alone"),
            (self.failures.len(), "failed"),
        ];
        for (number, what) in others.iter().filter(|(number, _)| *number > 0) {
            write!(formatter, "; {number} {what}")?;
        }
        writeln!(formatter)?;
        if changed > 0 {
            let totals @ Totals { before, after, saved, saved_by_strip } = &self.totals;
            writeln!(formatter, "  size:         {before} -> {after} bytes")?;
            writeln!(formatter, "  pack saves:   {STRONG}{}{STRONG:#}", totals.share(*saved))?;
            writeln!(formatter, "  strip saves:  {}, {}", totals.share(*saved_by_strip), self.strip_label())?;
        }
        let stripped = Vec::from_iter(self.files.iter().filter(|file| file.lacks_symbols));
        if let Some(first) = stripped.first() {
            let (some, all) = (stripped.len(), count(self.files.len(), "file", "files"));
            let first = Plain(&first.path);
            writeln!(
                formatter,
                "{some} of {all} had no symbols to keep, such as {first}; gdb needs a build that is not stripped."
            )?;
        }
        self.image.iter().try_for_each(|image| write!(formatter, "{image}"))
    }
}
