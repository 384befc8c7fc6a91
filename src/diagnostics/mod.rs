//! Errors and `LD_DEBUG` output.
//!
//! A failure writes its message at once, while the names still exist, and returns an empty [`Failed`].

mod log;
mod subject;

pub use log::{Failed, Log, Result, STANDARD_ERROR, STANDARD_OUTPUT, Trace};
