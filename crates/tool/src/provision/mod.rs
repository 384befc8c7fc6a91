//! Gets the programs that run on the host: fetches their sources, builds them once, and keeps the result.

pub mod cache;
mod needs;
pub mod programs;
mod progress;
pub mod recipe;
pub mod source;
