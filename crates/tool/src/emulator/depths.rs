//! `run --stacks`: the deepest that each program's stack has been.

use std::fmt::{self, Display};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::origins::Origins;
use super::report::Report;
use super::trial::AGENT;
use crate::atomic;
use crate::elf::Kind;
use crate::output::{Plain, STRONG};
use crate::stack::measurement::{Measurement, Use};

#[derive(Serialize)]
pub struct Depths {
    #[serde(flatten)]
    saved: Measurement,
    /// Those that are no program of the image, so that nothing could be set for them.
    others: Measurement,
    file: String,
}

/// Refuses now what could not be saved after the run, or only at the cost of some other file.
pub fn check_place(file: &Path) -> Result<()> {
    let (name, folder) = (file.display(), atomic::folder_of(file));
    tempfile::tempfile_in(folder).with_context(|| format!("cannot write {name}"))?;
    let is_free = fs::metadata(file).map_or(true, |status| status.is_file() && status.len() == 0);
    ensure!(
        is_free || Measurement::read(file).is_ok(),
        "{name} holds no measured stacks, and is not replaced"
    );
    Ok(())
}

impl Depths {
    pub fn save(report: &Report, origins: &Origins, file: &Path) -> Result<Self> {
        let [mut saved, mut others] = <[Measurement; 2]>::default();
        let programs = report.programs.values();
        for program in programs.filter(|program| program.stack != 0 && program.path != Path::new(AGENT)) {
            let seen = Use { used: program.used, size: program.stack };
            match origins.find(program.text, Some(program)) {
                // A size in the loader would be every program's.
                Some((path, elf)) if elf.kind != Kind::Loader => saved.note(&path.to_string_lossy(), seen),
                _ => others.note(&program.path.to_string_lossy(), seen),
            }
        }
        ensure!(!saved.programs.is_empty(), "no stack was measured, so {} is not written", file.display());
        let text = saved.to_string();
        match file.exists() {
            true => atomic::replace(file, text.as_bytes()),
            false => atomic::create(file, text.as_bytes(), 0o644),
        }?;
        Ok(Self { saved, others, file: file.display().to_string() })
    }
}

impl Display for Depths {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "{STRONG}{:>8} {:>8} {:>5}  Program{STRONG:#}", "Used", "Stack", "Share")?;
        for (measurement, remark) in
            [(&self.saved, ""), (&self.others, " (no program of the image; not saved)")]
        {
            for (path, Use { used, size }) in &measurement.programs {
                let share = (u64::from(*used) * 100).div_ceil((*size).max(1).into());
                writeln!(out, "{used:>8} {size:>8} {share:>4}%  {}{remark}", Plain(path))?;
            }
        }
        writeln!(out, "Saved in {}, for `install --stacks`.", self.file)
    }
}
