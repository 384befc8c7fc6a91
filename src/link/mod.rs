//! Connecting loaded objects: scopes, relocations, descriptors, and the order of initialisers.

mod binding;
pub(crate) mod descriptor;
mod fixup;
mod index;
pub(crate) mod init;
pub mod lazy;
mod links;
mod lookup;
mod missing;
mod numbering;
pub(crate) mod order;
mod own_tls;
mod planned;
mod reach;
mod relocate;
mod runs;
mod scope;
mod walk;

pub(crate) use index::Index;
pub(crate) use links::{Links, Marks};
pub(crate) use reach::Reach;
pub(crate) use relocate::Policy;
pub(crate) use scope::make_global;
