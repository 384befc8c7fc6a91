//! From a name to an object in memory, and back.

mod buses;
mod cache;
mod dependencies;
mod fast_constants;
mod file;
mod mapping;
mod release;
mod search;
mod segment;

pub use file::{Purpose, Request};
pub use segment::Segment;
