//! How much stack programs need: as their code shows it, and as a run has measured it.

mod chain;
mod code;
mod functions;
pub mod measurement;
mod need;
mod sizing;
mod value;
mod walk;

pub use self::functions::frames;
pub(crate) use self::need::{Frame, Need, Needs};
pub use self::sizing::Sizing;
pub(crate) use self::sizing::{Evidence, Measured, Resized, size_for};
