mod command;
#[path = "../support/folder.rs"]
mod folder;
mod layout;
mod sample;
