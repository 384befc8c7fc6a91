//! Starts a root's programs in simulated processes, with the loader's own code.

mod binder;
mod files;
mod interpreter;
mod linked;
mod locate;
mod other_loader;
mod problem;
mod starting;

pub use self::binder::Binder;
pub use self::interpreter::Interpreter;
pub use self::linked::Linked;
pub use self::other_loader::OtherLoaders;
pub use self::problem::{Problem, Severity, Topic};
pub use self::starting::{Board, Depth, Environment, Start};
