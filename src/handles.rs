//! The three things that every layer can name. Each is an address with its platform, and has no behaviour here.

use core::num::NonZeroU32;

/// The linker's state in one process.
#[derive(Clone, Copy)]
pub struct Linker<P> {
    pub platform: P,
    pub(crate) address: NonZeroU32,
}

/// A loaded program or library. Its memory begins as the ABI's `struct link_map`.
#[derive(Clone, Copy)]
pub struct Object<P> {
    pub platform: P,
    pub(crate) address: NonZeroU32,
}

/// A C string.
#[derive(Clone, Copy)]
pub struct Str<P> {
    pub platform: P,
    pub(crate) address: NonZeroU32,
}
