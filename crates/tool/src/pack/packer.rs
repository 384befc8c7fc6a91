//! Packs files, one by one or a whole root, and keeps their side files.

use std::path::{Path, PathBuf};

use anyhow::Result;
use indicatif::ParallelProgressIterator;
use rayon::prelude::*;

use super::input::Input;
use super::report::{Failure, Packed, Report, Totals};
use super::strip::Strip;
use super::{Form, Packing, debug};
use crate::output::{Output, count};
use crate::relocate;
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::{ElfFile, Survey, is_side_file};

/// `None` for a file of another kind.
type Outcome = Result<Option<Packed>, Failure>;

#[derive(Default)]
pub struct Packer {
    pub form: Form,
    pub relocates: bool,
    pub is_dry_run: bool,
    pub(super) strip: Strip,
}

impl Packer {
    pub fn pack_root(
        &self,
        root: &Rootfs,
        exclusions: &Exclusions,
        debug_dir: Option<&Path>,
        output: &Output,
    ) -> Report {
        let root = root.without_etc();
        let survey = Survey::of(&root);
        survey
            .unreadable(exclusions)
            .for_each(|each| output.warn(format_args!("{each}, so it is left as it is")));
        let pack_one = |ElfFile { file, contents, .. }: &ElfFile| {
            if file.names.iter().any(|name| is_side_file(name) || exclusions.cover(name)) {
                return Ok(None);
            }
            let mirrored = |name: &PathBuf| Some(debug_dir?.join(name.strip_prefix("/").unwrap_or(name)));
            let side_files =
                Vec::from_iter(file.names.iter().filter_map(mirrored).map(|it| debug::side_file_for(&it)));
            let path = file.path().display().to_string();
            self.pack_file(&path, contents, &side_files, |packed| root.replace(file, packed))
                .map_err(|error| Failure { path, error: format!("{error:#}") })
        };
        let progress = output.progress("Packing", survey.elf_files.len());
        let outcomes = survey.elf_files.par_iter().progress_with(progress).map(pack_one).collect();
        let mut report = self.report(outcomes, output);
        report.left_alone += survey.other_files.len();
        report
    }

    pub(super) fn pack_file(
        &self,
        name: &str,
        original: &[u8],
        side_files: &[PathBuf],
        write: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<Option<Packed>> {
        let has_work = self.relocates
            && Input::read(original)?.is_some()
            && relocate::unprocessed_entries(original)? != 0;
        let mut relocated = has_work.then(|| relocate::apply(original)).transpose()?;
        let mut warnings = relocated.as_mut().map(|it| std::mem::take(&mut it.warnings)).unwrap_or_default();
        let bytes = relocated.as_ref().map_or(original, |relocated| &relocated.file);
        let Some(input) = Input::read(bytes)? else { return Ok(None) };
        let Packing { file: packed, appended } = Packing::proven(&input, self.form)?;
        let (stripped, strip_method) = self.strip.size_of(&input)?;
        let changed = packed != bytes;
        if changed && appended != 0 {
            let bytes = count(appended, "appended byte stays", "appended bytes stay");
            warnings.push(format!("{bytes} at its end, now nearer its start; see that it still finds them"));
        }

        // A file without sections has nothing left to keep, and must not replace its own side file.
        let side_files = if input.sections.is_empty() { &[] } else { side_files };
        if !self.is_dry_run {
            if !debug::save(&input, side_files)? {
                warnings.push("it has no symbols, so the side file that was there has been kept".into());
            }
            write(&packed)?;
        }
        Ok(Some(Packed {
            path: name.into(),
            before: bytes.len() as u64,
            after: packed.len() as u64,
            appended: appended as u64,
            stripped,
            strip_method,
            changed,
            debug_file: side_files.first().map(|path| path.display().to_string()),
            warnings,
        }))
    }

    /// Also prints the warnings.
    pub(super) fn report(&self, outcomes: Vec<Outcome>, output: &Output) -> Report {
        let (mut files, mut failures, mut left_alone) = (Vec::new(), Vec::new(), 0);
        for outcome in outcomes {
            match outcome {
                Ok(Some(file)) => {
                    file.warnings
                        .iter()
                        .for_each(|warning| output.warn(format_args!("{}: {warning}", file.path)));
                    files.push(file);
                }
                Ok(None) => left_alone += 1,
                Err(failure) => {
                    output.warn(format_args!("{} was not packed: {}", failure.path, failure.error));
                    failures.push(failure);
                }
            }
        }
        Report {
            form: self.form,
            dry_run: self.is_dry_run,
            totals: Totals::of(&files),
            files,
            failures,
            left_alone,
            strip_program: self.strip.program().map(|program| program.display().to_string()),
            image: None,
            lists_files: false,
        }
    }
}
