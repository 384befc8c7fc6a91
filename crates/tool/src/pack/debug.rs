//! Side files for the debugger. One is simply the file as it was before packing.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::input::Input;
use crate::atomic;
use crate::survey::SIDE_FILE_SUFFIX;

const MODE: u32 = 0o644;

pub fn side_file_for(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(SIDE_FILE_SUFFIX);
    name.into()
}

/// Writes `input` under each of `paths`. Symbols that are there are never replaced by a file that has none;
/// returns whether all went without meeting that case.
pub fn save(input: &Input, paths: &[PathBuf]) -> Result<bool> {
    let mut first_written: Option<&Path> = None;
    let mut wrote_all = true;
    for path in paths {
        if !input.has_symbols() && holds_symbols(path) {
            wrote_all = false;
            continue;
        }
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        }
        // A program with hundreds of hard links should not get hundreds of copies.
        match first_written {
            Some(first) => atomic::symlink(&relative_path(first, path), path)?,
            None => atomic::create(path, input.bytes, MODE)?,
        }
        first_written.get_or_insert(path);
    }
    Ok(wrote_all)
}

/// A file that cannot be understood is given the benefit of the doubt.
fn holds_symbols(path: &Path) -> bool {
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
