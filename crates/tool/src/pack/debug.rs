//! Side files for the debugger. One is simply the file as it was before packing.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use xtensa_fdpic_image::host;

use super::input::Input;
use crate::atomic;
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
