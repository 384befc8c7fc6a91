//! The files that are compiled into the tool. `cargo xtask refresh` builds those for the board.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::atomic;

/// Where an installation has the files for the board.
pub const DATA_FOLDER: &str = "share/xtensa-fdpic";

pub struct Carried {
    pub name: &'static str,
    pub bytes: &'static [u8],
}

macro_rules! carry {
    ($($(#[$doc:meta])* $constant:ident = $name:literal;)*) => { $(
        $(#[$doc])*
        pub static $constant: Carried = Carried { name: $name, bytes: include_bytes!(concat!("../resources/", $name)) };
    )* };
}

carry! {
    LOADER = "ld-xtensa-fdpic.so";
    LOADER_SYMBOLS = "ld-xtensa-fdpic.so.debug";
    SERVER = "xtensa-fdpic-server";
    CRASH_LIBRARY = "libxtensa-fdpic-crash.so";
    /// Runs commands in the emulator. Like the next, it goes into no image that a user keeps.
    AGENT = "agent";
    MEASURE = "measure";
}

/// The headers, gdb's extension, the Buildroot tree and the licences, each with its place in an installation.
static TEXTS: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/texts.rs"));

/// Writes them as the tarball has them, and returns their paths.
pub fn write_all(top: &Path) -> Result<Vec<PathBuf>> {
    let for_board = [(&LOADER, 0o755), (&LOADER_SYMBOLS, 0o644), (&SERVER, 0o755), (&CRASH_LIBRARY, 0o755)];
    let for_board = for_board.map(|(file, mode)| (top.join(DATA_FOLDER).join(file.name), file.bytes, mode));
    let texts = TEXTS.iter().map(|(place, text)| (top.join(place), text.as_bytes(), 0o644));
    let write = |(path, bytes, mode): (PathBuf, &[u8], u32)| {
        let folder = atomic::folder_of(&path);
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        // A build system goes by dates.
        if fs::read(&path).ok().as_deref() != Some(bytes) {
            atomic::create(&path, bytes, mode)?;
        }
        Ok(path)
    };
    for_board.into_iter().chain(texts).map(write).collect()
}
