//! The `package` suite: the tarball and `cargo install`, used as a newcomer uses them, outside the checkout.

mod buildroot;
mod first_use;
mod guide;
mod hosts;
mod newcomer;
pub mod sample;
mod sources;
mod suite;
mod tarball;

pub use suite::check;
