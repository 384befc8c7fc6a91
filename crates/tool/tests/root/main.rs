//! The commands that link a root's programs, run as a user runs them.

mod check;
#[path = "../support/folder.rs"]
mod folder;
mod habits;
mod install;
mod list;
mod sample;
mod why;

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
