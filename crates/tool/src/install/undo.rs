//! `install --undo`.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use serde::Serialize;

use super::place::Place;
use super::record::Record;
use crate::loader::Loader;
use crate::output::{self, Output};
use crate::root::Root;
use crate::survey::{Kind, survey};

#[derive(Default, Serialize)]
struct Report {
    #[serde(serialize_with = "output::paths")]
    restored: Vec<PathBuf>,
    #[serde(serialize_with = "output::paths")]
    removed: Vec<PathBuf>,
}

pub fn run(root: &Root, folder: Option<&Path>, output: &Output) -> Result<ExitCode> {
    let record = Record::open(root, folder)?;
    let mut report = Report::default();
    if record.entries().is_empty() {
        refuse_if_installed(root, &record)?;
        return output.report(&report).map(|()| ExitCode::SUCCESS);
    }
    // Every copy is read before anything changes.
    let mut steps = Vec::new();
    for entry in record.entries() {
        steps.push((Place::behind(root, &entry.path)?, record.original(entry)?));
    }
    for (place, original) in steps {
        if place.our_loader().is_some() {
            place.write(root, original.as_deref())?;
            if original.is_some() { &mut report.restored } else { &mut report.removed }.push(place.path);
        } else if place.contents.is_some() && place.contents != original {
            output.warn(format_args!("{} has been replaced since, and is left alone", place.path.display()));
        }
    }
    record.remove()?;
    output.report(&report).map(|()| ExitCode::SUCCESS)
}

fn refuse_if_installed(root: &Root, record: &Record) -> Result<()> {
    for elf in survey(root)?.into_iter().filter(|elf| elf.kind == Kind::Loader) {
        if Loader::recognise(elf.contents).is_some() {
            bail!(
                "cannot restore {}: there is no record in {}. If the root has moved, name the record's folder \
                 with --undo-folder; otherwise copy the stock loader from your toolchain's sysroot",
                elf.file.path().display(),
                record.folder().display()
            );
        }
    }
    Ok(())
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.restored.iter().try_for_each(|path| writeln!(out, "Restored {}.", path.display()))?;
        self.removed.iter().try_for_each(|path| writeln!(out, "Removed {}.", path.display()))?;
        if self.restored.is_empty() && self.removed.is_empty() {
            writeln!(out, "Nothing to undo.")?;
        }
        Ok(())
    }
}
