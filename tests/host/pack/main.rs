mod command;
#[path = "../support/folder.rs"]
mod folder;
mod keeping;
mod layout;
mod sample;
