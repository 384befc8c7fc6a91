//! The core's source keeps the rules in docs/design.md that the compiler cannot.

use std::fs;
use std::path::Path;

/// From the lowest to the highest.
const LAYERS: &str = "addr handles layout limits texts platform memory support diagnostics elf arch process libc load \
                      tls link dl reload start api";

/// Each line of code, with its file's path inside src/.
fn lines() -> Vec<(String, String)> {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../src");
    let (mut pending, mut all) = (vec![top.clone()], Vec::new());
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if !path.ends_with("lib.rs") {
            let (name, text) =
                (path.strip_prefix(&top).unwrap().display().to_string(), fs::read_to_string(&path).unwrap());
            all.extend(
                text.lines()
                    .filter(|line| !line.trim().starts_with("//"))
                    .map(|line| (name.clone(), line.into())),
            );
        }
    }
    all
}

fn rank(path: &str) -> usize {
    let module = path.split(|letter: char| !letter.is_alphanumeric()).next().unwrap();
    LAYERS
        .split_whitespace()
        .position(|layer| layer == module)
        .unwrap_or_else(|| panic!("{path} is in no layer"))
}

#[track_caller]
fn assert_only_in(places: &[&str], patterns: &[&str]) {
    let mut uses = lines();
    uses.retain(|(_, line)| patterns.iter().any(|pattern| line.contains(pattern)));
    assert!(!uses.is_empty(), "nothing matches {patterns:?} any more");
    uses.retain(|(file, _)| !places.iter().any(|place| file.starts_with(place)));
    assert_eq!(uses, []);
}

#[test]
fn imports_point_one_way() {
    let is_upward =
        |(file, line): &(String, String)| line.split("crate::").skip(1).any(|path| rank(path) > rank(file));
    let mut upward = Vec::from_iter(lines().into_iter().filter(is_upward).map(|(_, line)| line));
    upward.sort();
    // These only keep the paths that the first release had.
    assert_eq!(
        upward,
        ["pub use crate::arch::xtensa::relocation::numbers::*;", "pub use crate::reload::{Module, Source};"]
    );
}

/// A method needs no import, so one on these could be called from below.
#[test]
fn the_shared_handles_get_no_methods_from_above() {
    assert_only_in(
        &["diagnostics/", "process/", "api/"],
        &["Platform> Linker<P> {", "Platform> Object<P> {"],
    );
}

#[test]
fn elf_knows_no_linker() {
    assert_eq!(
        Vec::from_iter(
            lines().into_iter().filter(|(file, line)| file.starts_with("elf/") && line.contains("Linker<"))
        ),
        []
    );
}

#[test]
fn raw_memory_has_one_door() {
    let accesses =
        [".load(", ".load_whole(", ".store(", ".store_byte(", ".copy(", ".clear(", ".compare_exchange("];
    assert_only_in(&["memory.rs", "platform.rs"], &accesses);
    assert_only_in(
        &["addr.rs", "memory.rs", "support/", "elf/segment.rs", "arch/", "api/", "start/mod.rs"],
        &["Ram::vouch", "Ram::from_word"],
    );
}
