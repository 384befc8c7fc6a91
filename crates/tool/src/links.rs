//! Follows symbolic links as the board does: neither an absolute link nor `..` leaves the root.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use xtensa_fdpic_image::board_path;

/// Linux's MAXSYMLINKS.
const MOST_LINKS: usize = 40;

/// What a name is.
#[derive(PartialEq)]
pub enum Entry {
    Folder,
    Link(PathBuf),
    File,
    /// A device, a pipe or a socket.
    Special,
}

/// The path, free of links, of what `path` leads to. That need not exist, but its folder must.
/// `look` is only given paths whose folders are free of links.
pub fn follow(path: &Path, look: impl Fn(&Path) -> io::Result<Entry>) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::from("/");
    let mut pending = steps_backwards(path);
    let mut links = 0;
    while let Some(step) = pending.pop() {
        if step == ".." {
            resolved.pop();
            continue;
        }
        resolved = board_path::join(resolved, step);
        match look(&resolved) {
            Err(error) if error.kind() == ErrorKind::NotFound && pending.is_empty() => break,
            Err(error) => return Err(error),
            Ok(Entry::Link(target)) => {
                links += 1;
                if links > MOST_LINKS {
                    return Err(io::Error::new(ErrorKind::TooManyLinks, "too many levels of symbolic links"));
                }
                resolved.pop();
                if target.has_root() {
                    resolved = PathBuf::from("/");
                }
                pending.extend(steps_backwards(&target));
            }
            Ok(Entry::File | Entry::Special) if !pending.is_empty() => {
                return Err(ErrorKind::NotADirectory.into());
            }
            Ok(_) => {}
        }
    }
    Ok(resolved)
}

fn steps_backwards(path: &Path) -> Vec<OsString> {
    path.components()
        .rev()
        .filter(|step| matches!(step, Component::Normal(_) | Component::ParentDir))
        .map(|step| step.as_os_str().to_owned())
        .collect()
}
