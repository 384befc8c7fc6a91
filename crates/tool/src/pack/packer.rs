//! Packs files, one by one or a whole root, and keeps their side files.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use indicatif::ParallelProgressIterator;
use rayon::prelude::*;

use super::input::Input;
use super::layout::Form;
use super::packing::Packing;
use super::report::{Failure, Packed, Report, Totals};
use super::strip::Strip;
use super::{debug, hash, proof, prune};
use crate::output::{Output, count};
use crate::relocate;
use crate::rootfs::{Exclusions, File, Rootfs};
use crate::survey::{ElfFile, Survey, is_side_file};

/// `None` for a file of another kind.
type Outcome = Result<Option<Packed>, Failure>;

/// As [`pack`](super::pack), and proves as the command does that the result loads as the original did.
pub fn pack_proven(file: &[u8], form: Form) -> Result<Option<Vec<u8>>> {
    Input::read(file)?.map(|input| Ok(proven(&input, form)?.file)).transpose()
}

fn proven(input: &Input, form: Form) -> Result<Packing> {
    let packing = Packing::of(input, form)?;
    if packing.file != input.bytes {
        proof::prove(input, &packing.file)?;
    }
    Ok(packing)
}

/// What is to be done with one file.
#[derive(Default)]
pub(super) struct Job {
    pub name: String,
    pub side_files: Vec<PathBuf>,
    /// An image may yet be refused, and then must leave nothing behind.
    pub defers_side_files: bool,
    pub prunes_hash: bool,
}

#[derive(Default)]
pub struct Packer {
    pub form: Form,
    pub relocates: bool,
    pub is_dry_run: bool,
    pub(super) strip: Strip,
}

impl Packer {
    /// Prunes too, if it is told what is `kept`. Only the root's own file system changes.
    pub fn pack_root(
        &self,
        root: &Rootfs,
        exclusions: &Exclusions,
        kept: Option<&Exclusions>,
        debug_dir: Option<&Path>,
        output: &Output,
    ) -> Result<Report> {
        let kept = kept.map(|kept| kept.with(exclusions));
        let remove = |kept| prune::remove_libraries(root, kept, self.is_dry_run, output);
        let mut pruned = kept.as_ref().map(remove).transpose()?;
        let gone = pruned.iter().flat_map(|pruned| &pruned.libraries).map(|library| library.path.clone());
        let (gone, root) = (Exclusions::default().and(gone), root.unmounted());
        let keeps_hash = kept.filter(|_| pruned.as_ref().is_some_and(|pruned| pruned.is_loader_installed));

        let mut survey = Survey::of(&root);
        survey.elf_files.retain(|elf| !gone.cover(elf.file.path()));
        survey
            .unreadable(exclusions)
            .for_each(|each| output.warn(format_args!("{each}, so it is left as it is")));
        let pack_one = |ElfFile { file, contents, .. }: &ElfFile| {
            let is_wanted = |name: &&PathBuf| !is_side_file(name) && !exclusions.cover(name);
            let names = Vec::from_iter(file.names.iter().filter(is_wanted).cloned());
            if names.is_empty() || names.len() < file.names.len() && !root.shares_copies(file.path()) {
                return Ok(None);
            }
            let file = File { names, status: file.status };
            let mirrored = |name: &PathBuf| Some(debug_dir?.join(name.strip_prefix("/").unwrap_or(name)));
            let path = file.path().display().to_string();
            let job = Job {
                name: path.clone(),
                side_files: file
                    .names
                    .iter()
                    .filter_map(mirrored)
                    .map(|it| debug::side_file_for(&it))
                    .collect(),
                defers_side_files: root.folder().is_none(),
                prunes_hash: keeps_hash
                    .as_ref()
                    .is_some_and(|kept| !file.names.iter().any(|name| kept.cover(name))),
            };
            self.pack_file(job, contents, |packed| root.replace(&file, packed))
                .map_err(|error| Failure { path, error: format!("{error:#}") })
        };
        let progress = output.progress("Packing", survey.elf_files.len());
        let outcomes = survey.elf_files.par_iter().progress_with(progress).map(pack_one).collect();
        let mut report = self.report(outcomes, output);
        report.left_alone += survey.other_files.len();
        if let Some(pruned) = &mut pruned {
            pruned.hash_tables =
                report.files.iter().filter(|it| it.lost_hash).map(|it| it.path.clone()).collect();
        }
        Ok(Report { pruned, ..report })
    }

    pub(super) fn pack_file(
        &self,
        job: Job,
        original: &[u8],
        write: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<Option<Packed>> {
        let has_work = self.relocates
            && Input::read(original)?.is_some()
            && relocate::unprocessed_entries(original)? != 0;
        let mut relocated = has_work.then(|| relocate::apply(original)).transpose()?;
        let mut warnings = relocated.as_mut().map(|it| std::mem::take(&mut it.warnings)).unwrap_or_default();
        let bytes = relocated.as_ref().map_or(original, |relocated| &relocated.file);
        let Some(input) = Input::read(bytes)? else { return Ok(None) };
        let Packing { file: packed, appended } = proven(&input, self.form)?;
        let pruned = (job.prunes_hash && appended == 0)
            .then(|| hash::without_sysv_table(&packed))
            .transpose()?
            .flatten();
        let (lost_hash, packed) = (pruned.is_some(), pruned.unwrap_or(packed));
        let (stripped, strip_method) = self.strip.size_of(&input)?;
        let changed = packed != bytes;
        if changed && appended != 0 {
            let bytes = count(appended, "appended byte stays", "appended bytes stay");
            warnings.push(format!("{bytes} at its end, now nearer its start; see that it still finds them"));
        }

        // An earlier run may have kept them.
        let lacks_symbols =
            !input.has_symbols() && job.side_files.first().is_some_and(|it| !debug::holds_symbols(it));
        // A file without sections has nothing left to keep, and must not replace its own side file.
        let (has_sections, first) = (!input.sections.is_empty(), job.side_files.first());
        let debug_file = first.filter(|_| has_sections).map(|path| path.display().to_string());
        let side_file = first.filter(|_| !self.is_dry_run).and_then(|path| match has_sections {
            true => Some(debug::with_start_of(&packed, bytes).unwrap_or_else(|| bytes.into())),
            false => debug::with_start_of(&packed, &fs::read(path).ok().filter(|_| lost_hash)?),
        });
        let mut unsaved = side_file.map(|side_file| (side_file, job.side_files));
        if let Some((bytes, paths)) = unsaved.take_if(|_| !job.defers_side_files) {
            warnings.extend(debug::save(&bytes, &paths)?.map(Into::into));
        }
        if !self.is_dry_run {
            write(&packed)?;
        }
        Ok(Some(Packed {
            path: job.name,
            before: bytes.len() as u64,
            after: packed.len() as u64,
            appended: appended as u64,
            stripped,
            strip_method,
            changed,
            debug_file,
            lacks_symbols,
            lost_hash,
            unsaved,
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
            pruned: None,
            image: None,
            lists_files: false,
        }
    }
}
