//! Side files for the debugger. One is the file as it was before packing.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use object::LittleEndian as LE;
use object::elf::SHF_ALLOC;
use object::pod::{bytes_of, bytes_of_slice};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use xtensa_fdpic_image::host;

use super::input::{Input, Segment, is_loadable};
use crate::atomic;
use crate::elf::loadable;
use crate::survey::SIDE_FILE_SUFFIX;

const MODE: u32 = 0o644;

pub fn side_file_for(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(SIDE_FILE_SUFFIX);
    name.into()
}

/// Writes `file` under each of `paths`. Symbols that are there are never replaced by a file that has none, and then
/// this returns a warning.
pub fn save(file: &[u8], paths: &[PathBuf]) -> Result<Option<&'static str>> {
    let has_symbols = Input::read(file)?.is_some_and(|input| input.has_symbols());
    let mut first_written: Option<&Path> = None;
    let mut wrote_all = true;
    for path in paths {
        if !has_symbols && holds_symbols(path) {
            wrote_all = false;
            continue;
        }
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        }
        // A program with hundreds of hard links should not get hundreds of copies.
        match first_written {
            Some(first) if host::HOLDS_ROOTS => atomic::symlink(&relative_path(first, path), path)?,
            _ => atomic::create(path, file, MODE)?,
        }
        first_written.get_or_insert(path);
    }
    Ok((!wrote_all).then_some("it has no symbols, so the side file that was there has been kept"))
}

/// A file that cannot be understood is given the benefit of the doubt.
pub fn holds_symbols(path: &Path) -> bool {
    path.is_file()
        && !fs::read(path)
            .is_ok_and(|bytes| matches!(Input::read(&bytes), Ok(Some(old)) if !old.has_symbols()))
}

/// What a link at `link` must say to lead to `target`. The two start with the same folder.
fn relative_path(target: &Path, link: &Path) -> PathBuf {
    let folder = link.parent().unwrap_or(link);
    let shared = folder.iter().zip(target).take_while(|(one, other)| one == other).count();
    folder.iter().skip(shared).map(|_| "..".as_ref()).chain(target.iter().skip(shared)).collect()
}

/// gdb knows a side file by its segments. This gives one the later start that its file's first segment has got by
/// pruning. `None` if it has not got one, or if this is another build.
pub fn with_start_of(pruned: &[u8], side_file: &[u8]) -> Option<Vec<u8>> {
    let (mut input, new) = (Input::read(side_file).ok()??, loadable(pruned).next()?);
    let first = input.segments.iter_mut().find(|segment| is_loadable(segment))?;
    let cut = new.p_vaddr(LE).checked_sub(first.p_vaddr(LE)).filter(|cut| *cut != 0)?;
    if first.p_filesz(LE).checked_sub(cut) != Some(new.p_filesz(LE)) {
        return None;
    }
    first.p_offset.set(LE, first.p_offset(LE) + cut);
    *first = Segment { p_offset: first.p_offset, p_align: first.p_align, ..*new };
    let mut changed = side_file.to_vec();
    changed[input.table()].copy_from_slice(bytes_of_slice(&input.segments));
    // gdb warns of a loaded section that lies in no segment.
    for (index, section) in
        input.sections.iter().enumerate().filter(|(_, it)| it.sh_addr(LE) < new.p_vaddr(LE))
    {
        let mut section = *section;
        section.sh_flags.set(LE, section.sh_flags(LE) & !SHF_ALLOC);
        let at = input.header.e_shoff(LE) as usize + index * size_of_val(&section);
        changed[at..][..size_of_val(&section)].copy_from_slice(bytes_of(&section));
    }
    Some(changed)
}
