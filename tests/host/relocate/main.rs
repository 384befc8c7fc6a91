mod builder;
mod command;
mod entries;
mod language;

use builder::File;
use xtensa_fdpic::relocate::apply;

/// The first section's bytes after processing, or the error.
fn memory_after(file: &File) -> Result<Vec<u8>, String> {
    let relocated = apply(&file.bytes()).map_err(|error| format!("{error:#}"))?;
    Ok(relocated.file[file.header_size()..][..file.sections[0].bytes.len()].to_vec())
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, String>, part: &str) {
    let error = result.expect_err(part);
    assert!(error.contains(part), "{error:?} lacks {part:?}");
}
