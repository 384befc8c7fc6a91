//! Guest tests of the host tool.

mod fixture;
pub mod pack;
pub mod relocate;
