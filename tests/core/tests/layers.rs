//! The source keeps the rules in docs/maintainers/design.md that the compiler cannot.

use std::fs;
use std::path::{Path, PathBuf};

use crate::imports::Crate;

/// From the lowest to the highest.
const LAYERS: &str = "addr handles layout limits texts platform memory support diagnostics elf arch process plan libc \
                      load tls link dl reload start api";

fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

fn rust_files(folder: &str) -> Vec<PathBuf> {
    let (mut pending, mut all) = (vec![project().join(folder)], Vec::new());
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            all.push(path);
        }
    }
    all
}

/// Each line of the core's code, with its file's path inside src/.
fn lines() -> Vec<(String, String)> {
    let mut all = Vec::new();
    for path in rust_files("src").into_iter().filter(|path| !path.ends_with("lib.rs")) {
        let name = path.strip_prefix(project().join("src")).unwrap().display().to_string();
        let text = fs::read_to_string(&path).unwrap();
        all.extend(
            text.lines()
                .filter(|line| !line.trim().starts_with("//"))
                .map(|line| (name.clone(), line.into())),
        );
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
    // This only keeps a path that the first release had.
    assert_eq!(upward, ["pub use crate::reload::{Module, Source};"]);
}

#[test]
fn no_files_of_any_crate_import_each_other_in_a_circle() {
    let mut roots = ["src", "crates", "tests", "xtask"].map(rust_files).concat();
    roots.retain(|path| path.ends_with("lib.rs") || path.ends_with("main.rs"));
    assert!(roots.iter().any(|root| root.ends_with("crates/tool/src/lib.rs")));
    let mut found = String::new();
    for root in roots {
        for circle in Crate::read(&root).circles() {
            let names = circle.iter().map(|file| file.strip_prefix(project()).unwrap().display().to_string());
            found += &(Vec::from_iter(names).join(" ") + "\n");
        }
    }
    assert!(found.is_empty(), "the files of each line lead to one another:\n{found}");
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let circles = |parent: &str, first: &str, second: &str| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("circle");
        fs::create_dir_all(&folder).unwrap();
        for (name, text) in
            [("lib.rs", &*format!("mod a; mod b; {parent}")), ("a.rs", first), ("b.rs", second)]
        {
            fs::write(folder.join(name), text).unwrap();
        }
        Crate::read(&folder.join("lib.rs")).circles().len()
    };
    assert_eq!(circles("", "use crate::b::{B, C};", "fn f() { super::a::g() }"), 1);
    assert_eq!(circles("pub use a::A;", "use crate::{b as c}; type A = c::B;", "use crate::A;"), 1);
    assert_eq!(circles("pub use a::*;", "use super::b::*; struct A;", "use crate::A;"), 1);
    assert_eq!(circles("pub use a::A; struct P(A);", "use crate::P;", ""), 1);
    assert_eq!(circles("pub use a::A; struct P;", "use crate::P;", "use crate::A;"), 0);
    assert_eq!(circles("", "use crate::b::B;", "mod tests { use crate::a::A; }"), 0);
}

/// The attribute needs a comment on its line.
#[test]
fn each_forced_choice_of_inlining_has_its_reason() {
    let is_bare = |(_, line): &(String, String)| line.contains("#[inline(") && !line.contains("// ");
    assert_eq!(Vec::from_iter(lines().into_iter().filter(is_bare)), []);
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
        &["memory.rs", "support/", "elf/segment.rs", "arch/", "api/", "start/mod.rs"],
        &["Ram::vouch", "Ram::from_word"],
    );
}
