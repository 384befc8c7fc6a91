//! Entries of the relocation tables.

use crate::addr::{Addr, LinkAddr};
use crate::memory::Memory;
use crate::platform::Platform;

pub const RELOCATION_SIZE: u32 = 12;

#[derive(Clone, Copy)]
pub struct Relocation<P> {
    pub platform: P,
    pub entry: Addr,
}

impl<P: Platform> Relocation<P> {
    pub fn place(self) -> LinkAddr {
        LinkAddr::new(self.platform.read(self.entry))
    }

    /// The symbol's index, above the type's 8 bits.
    pub fn info(self) -> u32 {
        self.platform.read(self.entry + 4)
    }

    pub fn kind(self) -> u32 {
        self.info() & 0xff
    }

    pub fn addend(self) -> u32 {
        self.platform.read(self.entry + 8)
    }

    pub fn skip(self, count: u32) -> Self {
        Self { entry: self.entry + count * RELOCATION_SIZE, ..self }
    }
}

/// The entries that are left of a table.
#[derive(Clone, Copy)]
pub struct Relocations<P> {
    pub first: Relocation<P>,
    pub end: Addr,
}

impl<P: Platform> Relocations<P> {
    pub fn total(self) -> u32 {
        (self.end - self.first.entry) / RELOCATION_SIZE
    }

    pub fn holds(self, entry: Addr) -> bool {
        entry.is_within(self.first.entry, self.end - self.first.entry)
    }
}

impl<P: Platform> Iterator for Relocations<P> {
    type Item = Relocation<P>;

    fn next(&mut self) -> Option<Relocation<P>> {
        let first = self.first;
        if first.entry == self.end {
            return None;
        }
        self.first = first.skip(1);
        Some(first)
    }
}
