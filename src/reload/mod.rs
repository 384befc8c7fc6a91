//! Hot reload. The new version is loaded, checked and constructed beside the old one; the slots change while
//! the gate is shut; the old version is closed last.
//!
//! The first and last steps hold the load lock, and only the swap holds the module's writer lock.

mod gate;
mod module;
mod replace;
mod source;

pub use module::{Module, Modules};
pub use replace::hotreload;
pub use source::Source;
