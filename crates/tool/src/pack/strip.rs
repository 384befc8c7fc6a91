//! The size that `strip` would leave, for comparison.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use object::LittleEndian as LE;
use object::elf;
use object::read::elf::SectionHeader;
use serde::Serialize;

use super::input::{Input, Section, has_flag, is_loadable, stored};

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Measured,
    Computed,
}

#[derive(Default)]
pub enum Strip {
    /// The user's choice, so its failure is an error.
    Named(PathBuf),
    /// From `PATH`. It may be for another ABI, and refuse our files.
    Found(PathBuf),
    #[default]
    Absent,
}

impl Strip {
    pub fn choose(named: Option<&Path>) -> Self {
        match named {
            Some(program) => Self::Named(program.into()),
            None => search_path().map_or(Self::Absent, Self::Found),
        }
    }

    pub fn program(&self) -> Option<&Path> {
        match self {
            Self::Named(program) | Self::Found(program) => Some(program),
            Self::Absent => None,
        }
    }

    pub fn size_of(&self, input: &Input) -> Result<(u64, Method)> {
        let measured = match self {
            // strip refuses a file without sections, and leaves it as it is.
            _ if input.sections.is_empty() => None,
            Self::Named(program) => Some(measure(program, input.bytes)?),
            Self::Found(program) => measure(program, input.bytes).ok(),
            Self::Absent => None,
        };
        Ok(measured.map_or_else(|| (compute(input), Method::Computed), |size| (size, Method::Measured)))
    }
}

/// The first `xtensa*-strip`, but one for FDPIC before any other.
fn search_path() -> Option<PathBuf> {
    let mut found = Vec::new();
    for (rank, folder) in env::split_paths(&env::var_os("PATH")?).enumerate() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with("xtensa") && name.ends_with("-strip") {
                found.push((!name.contains("fdpic"), rank, entry.path()));
            }
        }
    }
    found.into_iter().min().map(|(.., program)| program)
}

fn measure(program: &Path, bytes: &[u8]) -> Result<u64> {
    let folder = tempfile::tempdir()?;
    let copy = folder.path().join("copy");
    fs::write(&copy, bytes)?;
    let output = Command::new(program)
        .arg(&copy)
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run {}", program.display()))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{} failed ({}): {}",
        program.display(),
        output.status,
        complaint.trim()
    );
    Ok(fs::metadata(&copy)?.len())
}

/// GNU strip leaves the segments where they are. After them come the unloaded sections that are neither symbols
/// nor debug information, the names of all that remain, and their headers.
fn compute(input: &Input) -> u64 {
    if input.sections.is_empty() {
        return input.bytes.len() as u64;
    }
    let kept: Vec<&Section> = input.sections.iter().skip(1).filter(|each| survives(input, each)).collect();
    let loadable = input.segments.iter().filter(|segment| is_loadable(segment));
    let mut end = loadable.map(|segment| stored(segment).end).fold(input.table().end, usize::max) as u64;
    for section in kept.iter().filter(|section| !has_flag(section, elf::SHF_ALLOC)) {
        end = end.next_multiple_of(section.sh_addralign(LE).max(1).into());
        end += section.file_range(LE).map_or(0, |(_, size)| size);
    }
    let names = kept.iter().map(|section| input.name(section)).chain([&b".shstrtab"[..]]);
    let headers = (kept.len() + 2) * size_of::<Section>();
    (end + string_table_size(names)).next_multiple_of(4) + headers as u64
}

fn survives(input: &Input, section: &Section) -> bool {
    let is_for_linking = matches!(
        section.sh_type(LE),
        elf::SHT_SYMTAB | elf::SHT_SYMTAB_SHNDX | elf::SHT_STRTAB | elf::SHT_REL | elf::SHT_RELA
    );
    has_flag(section, elf::SHF_ALLOC) || !(is_for_linking || input.is_debug_information(section))
}

/// A name that is the end of another takes no room.
fn string_table_size<'a>(names: impl Iterator<Item = &'a [u8]>) -> u64 {
    let mut reversed: Vec<Vec<u8>> = names.map(|name| name.iter().rev().copied().collect()).collect();
    reversed.sort();
    let is_shared =
        |index: usize| reversed.get(index + 1).is_some_and(|next| next.starts_with(&reversed[index]));
    let own = (0..reversed.len()).filter(|index| !is_shared(*index));
    1 + own.map(|index| reversed[index].len() as u64 + 1).sum::<u64>()
}
