//! Connecting loaded objects: scopes, relocations, descriptors, and the order of initialisers.

mod descriptor;
mod fixup;
mod index;
mod init;
pub mod lazy;
mod numbering;
mod order;
mod relocate;
mod runs;
mod scope;

pub(crate) use fixup::apply_own_fixups;
pub(crate) use order::Schedule;
pub(crate) use relocate::Policy;
pub(crate) use scope::Binding;
