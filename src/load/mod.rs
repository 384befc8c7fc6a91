//! From a name to an object in memory, and back.

mod cache;
mod constants;
mod dependencies;
mod file;
mod got;
mod image;
mod mapping;
mod needed;
mod planned;
mod program;
mod request;
mod search;
mod tables;

pub use cache::Cache;
pub use constants::on_instruction_bus;
pub use dependencies::{check_needed_versions, load_dependencies};
pub use file::absolute_scratch_path;
pub use image::{Backing, Image, Owns};
pub use needed::{list, load_needed};
pub use program::ProgramFile;
pub use request::{Purpose, Request};
pub use search::LibraryPath;
