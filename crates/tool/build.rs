//! Lists the text files that the tool carries, as `(place in an installation, text)`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// A file or folder of the project, and the folder that it goes in.
const CARRIED: [(&str, &str); 5] = [
    ("include", ""),
    ("gdb", "share/xtensa-fdpic/"),
    ("buildroot", "share/xtensa-fdpic/"),
    ("LICENSE-APACHE", "share/doc/xtensa-fdpic/"),
    ("LICENSE-MIT", "share/doc/xtensa-fdpic/"),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (top, mut list) = (Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../.."), String::new());
    for (name, folder) in CARRIED {
        println!("cargo::rerun-if-changed=../../{name}");
        let is_wanted = |entry: &walkdir::DirEntry| {
            let name = entry.file_name().to_string_lossy();
            !name.starts_with('.') && !name.ends_with('~') && name != "__pycache__"
        };
        for entry in
            walkdir::WalkDir::new(top.join(name)).sort_by_file_name().into_iter().filter_entry(is_wanted)
        {
            let path = entry?.into_path();
            if path.is_file() {
                let inside = path.strip_prefix(&top)?.to_string_lossy().replace('\\', "/");
                let text =
                    format!("include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/../../\", {inside:?}))");
                writeln!(list, "({:?}, {text}),", format!("{folder}{inside}"))?;
            }
        }
    }
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("texts.rs"), format!("&[{list}]"))?)
}
