//! The commands that link a root's programs, run as a user runs them.

mod adding;
mod carried;
mod check;
mod chip;
mod flash;
#[path = "../support/folder.rs"]
mod folder;
mod got;
mod habits;
#[path = "../images/samples.rs"]
#[allow(dead_code)]
mod image_samples;
mod images;
mod install;
mod list;
mod ordinary;
mod parts;
mod plans;
mod pruning;
mod sample;
mod size;
mod symbols;
mod why;

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
