//! `install --undo`.

use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use serde::Serialize;

use super::place::Place;
use super::record::Record;
use crate::elf::Kind;
use crate::loader::Loader;
use crate::output::{self, Output};
use crate::rootfs::Rootfs;
use crate::survey::Survey;

#[derive(Default, Serialize)]
struct Report {
    #[serde(serialize_with = "output::paths")]
    restored: Vec<PathBuf>,
    #[serde(serialize_with = "output::paths")]
    removed: Vec<PathBuf>,
}

pub fn run(root: &Rootfs, folder: Option<&Path>, output: &Output) -> Result<ExitCode> {
    let on_host =
        root.folder().context("--undo is for a folder: install never changes the image that it is given")?;
    let record = Record::open(on_host, folder)?;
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
        if place.is_ours() {
            let file = on_host.on_host(&place.path);
            match &original {
                Some(original) => place.write(root, original)?,
                None => {
                    fs::remove_file(&file).with_context(|| format!("cannot remove {}", file.display()))?
                }
            }
            if original.is_some() { &mut report.restored } else { &mut report.removed }.push(place.path);
        } else if place.contents.is_some() && place.contents != original {
            output.warn(format_args!("{} has been replaced since, and is left alone", place.path.display()));
        }
    }
    record.remove()?;
    output.report(&report).map(|()| ExitCode::SUCCESS)
}

fn refuse_if_installed(root: &Rootfs, record: &Record) -> Result<()> {
    for elf in Survey::of(root).elf_files.into_iter().filter(|elf| elf.kind == Kind::Loader) {
        if Loader::recognise(elf.contents.to_vec()).is_some() {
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
