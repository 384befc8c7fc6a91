//! Start plans: the answers that a program's searches and lookups had when its image was made.
//!
//! They lie at the end of the loader's own text, so finding one costs no system call. A plan only ever names a path or
//! a symbol, and the ordinary code then loads that file or reads that symbol. So a wrong plan can write nowhere that a
//! wrong file could not. docs/plans.md says what is proved before one is followed.

mod answers;
mod follow;
pub mod format;

pub(crate) use answers::Answers;
pub(crate) use follow::Plan;
