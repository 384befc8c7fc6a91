//! `SOURCE[:PATH]`, as `add`, `install --add`, `run --add` and `push` take it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xtensa_fdpic_image::board_path;

/// Every board mounts something over these, whatever its fstab says.
const ALWAYS_MOUNTED: [&str; 3] = ["/tmp", "/proc", "/dev"];

pub struct Addition {
    /// On the host.
    pub source: PathBuf,
    pub path: PathBuf,
}

impl Addition {
    /// The source must be there.
    pub fn parse(text: &str) -> Result<Self> {
        Self::of_text(text, cfg!(windows), |path| path.exists())?.if_there()
    }

    /// There /tmp can be written, and is where a file goes without a PATH.
    pub(crate) fn parse_for_running_board(text: &str) -> Result<Self> {
        Self::split(text, "/tmp/", cfg!(windows), |path| path.exists())?.if_there()
    }

    fn if_there(self) -> Result<Self> {
        fs::metadata(&self.source).with_context(|| format!("cannot read {}", self.source.display()))?;
        Ok(self)
    }

    fn of_text(text: &str, has_drives: bool, exists: impl Fn(&Path) -> bool) -> Result<Self> {
        let addition = Self::split(text, "", has_drives, exists)?;
        let is_hidden = ALWAYS_MOUNTED.iter().any(|mount_point| addition.path.starts_with(mount_point));
        ensure!(!is_hidden, "{text}: the board mounts over /tmp, /proc and /dev; choose another PATH");
        Ok(addition)
    }

    fn split(text: &str, usual_path: &str, has_drives: bool, exists: impl Fn(&Path) -> bool) -> Result<Self> {
        let is_drive = |start: &str| has_drives && start.trim_start_matches(['\\', '?']).len() == 1;
        let colons = text.rmatch_indices(':').map(|(at, _)| (&text[..at], &text[at + 1..]));
        let halves =
            Vec::from_iter(colons.filter(|(source, _)| !is_drive(source) || exists(source.as_ref())));
        // Either half may have a colon of its own.
        let split = halves.iter().find(|(source, _)| exists(source.as_ref())).or(halves.first());
        let (source, path) = split.copied().filter(|_| !exists(text.as_ref())).unwrap_or((text, ""));
        ensure!(!source.is_empty(), "{text:?} has no SOURCE");

        let path = if path.is_empty() { usual_path } else { path };
        let mut place = board_path::join("/", path);
        // As with cp, FOLDER/. means what the folder holds.
        let is_contents = source.ends_with("/.") || has_drives && source.ends_with("\\.");
        if (path.is_empty() || path.ends_with('/')) && !is_contents {
            let source = std::path::absolute(source).with_context(|| text.to_owned())?;
            let name = source.file_name().with_context(|| format!("{text} needs a PATH"))?.to_string_lossy();
            let is_library = path.is_empty() && name.starts_with("lib") && name.contains(".so");
            place = board_path::join(if is_library { "/lib".into() } else { place }, &*name);
        }
        Ok(Self { source: source.into(), path: place })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_addition_lands_where_its_path_says() {
        let parse =
            |text| Addition::of_text(text, true, |path| ["a:b", "x"].iter().any(|it| path == Path::new(it)));
        for (text, source, path) in [
            ("out/app", "out/app", "/app"),
            ("out/app:/bin/", "out/app", "/bin/app"),
            ("out/app:bin/x", "out/app", "/bin/x"),
            ("out/", "out/", "/out"),
            ("out/libui.so.1", "out/libui.so.1", "/lib/libui.so.1"),
            ("libui.so:/", "libui.so", "/libui.so"),
            ("out/.:/", "out/.", "/"),
            ("a:b", "a:b", "/a:b"),
            ("a:b:/c:d", "a:b", "/c:d"),
            ("x:/bin/", "x", "/bin/x"),
            ("C:/out/app", "C:/out/app", "/app"),
            ("C:/out/app:/bin/", "C:/out/app", "/bin/app"),
        ] {
            let addition = parse(text).unwrap();
            assert_eq!((addition.source.to_str(), addition.path.to_str()), (Some(source), Some(path)));
        }
        assert!(parse("app:/tmp/").err().unwrap().to_string().contains("mounts over"));
    }
}
