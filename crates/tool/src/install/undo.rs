//! `install --undo`.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use serde::Serialize;

use super::place::Place;
use crate::elf::Kind;
use crate::loader::Loader;
use crate::output::{self, Output};
use crate::rootfs::{Destination, Record, Rootfs, Written};
use crate::survey::Survey;

#[derive(Default, Serialize)]
struct Report {
    #[serde(serialize_with = "output::paths")]
    restored: Vec<PathBuf>,
    #[serde(serialize_with = "output::paths")]
    removed: Vec<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<Written>,
}

/// An image keeps its record, since it stays as it is.
pub fn run(
    root: &Rootfs,
    folder: Option<&Path>,
    destination: Option<Destination>,
    output: &Output,
) -> Result<ExitCode> {
    let folder = folder.map_or_else(|| Record::folder_for(root.path()), Into::into);
    let (record, survey, mut report) = (Record::read(&folder)?, Survey::of(root), Report::default());
    if record.originals().is_empty() {
        refuse_if_installed(&survey, &folder)?;
    } else if let Some(elf) = survey.elf_files.iter().find(|elf| elf.is_pruned()) {
        let path = elf.file.path().display();
        bail!(
            "--prune has taken from {path} the hash table that the stock loader reads; start from the root as it was before"
        );
    }
    let places = record.originals().iter().map(|(path, _)| Place::behind(root, path));
    for (place, (_, original)) in places.collect::<Result<Vec<_>>>()?.into_iter().zip(record.originals()) {
        if place.is_ours() {
            match original {
                Some(original) => place.write(root, original)?,
                None => root.remove(&place.path)?,
            }
            if original.is_some() { &mut report.restored } else { &mut report.removed }.push(place.path);
        } else if place.contents.is_some() && place.contents != *original {
            output.warn(format_args!("{} has been replaced since, and is left alone", place.path.display()));
        }
    }
    match destination {
        Some(mut destination) => {
            destination.record = Record::default();
            report.image = Some(destination.write(root, output)?);
        }
        None => Record::default().save(&folder)?,
    }
    output.report(&report).map(|()| ExitCode::SUCCESS)
}

fn refuse_if_installed(survey: &Survey, folder: &Path) -> Result<()> {
    for elf in survey.elf_files.iter().filter(|elf| elf.kind == Kind::Loader) {
        if Loader::recognise(elf.contents.to_vec()).is_some() {
            bail!(
                "cannot restore {}: there is no record in {}. If the root has moved, name the record's folder \
                 with --undo-folder; otherwise `add` the stock loader from your toolchain's sysroot",
                elf.file.path().display(),
                folder.display()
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
        self.image.iter().try_for_each(|image| write!(out, "{image}"))
    }
}
