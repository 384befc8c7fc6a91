//! The structures of the FDPIC ABI.

use crate::addr::{Addr, FuncPtr, LinkAddr};
use crate::structure::Words;

crate::structures! {
    /// Where each segment of a file is, as the kernel, crt1, libgcc and debuggers read it. Its entries follow it.
    pub struct LoadMap {
        /// The number of entries, above a version of 0.
        heading: u32,
    }

    pub struct Placement {
        run_at: Addr,
        linked_at: LinkAddr,
        size: u32,
    }

    /// What a function pointer points to.
    pub struct Descriptor {
        code: Addr,
        got: Addr,
    }

    /// The words at the start of a GOT that are the loader's.
    pub struct Got {
        resolver_code: Addr,
        resolver_got: Addr,
        link_map: Addr,
    }

    /// A module in the loader's chain.
    pub struct LinkMap {
        load_map: Addr,
        got: Addr,
        path: Addr,
        dynamic: Addr,
        next: Addr,
        previous: Addr,
    }

    /// `r_debug`.
    pub struct Rendezvous {
        version: u32,
        first: Addr,
        /// What the loader calls around each change to the chain.
        breakpoint: FuncPtr,
        state: u32,
        loader_got: Addr,
    }
}

impl LoadMap<()> {
    pub const fn size(count: u32) -> u32 {
        Self::BYTES + count * Placement::BYTES
    }

    pub const fn heading_for(count: u32) -> u32 {
        count << 16
    }
}

impl<M: Words> LoadMap<M> {
    pub fn count(self) -> u32 {
        self.heading() >> 16
    }

    pub fn entry(self, index: u32) -> Placement<M> {
        Placement { memory: self.memory, at: self.at + LoadMap::size(index) }
    }

    pub fn entries(self) -> impl Iterator<Item = Placement<M>> {
        self.entry(0).take(self.count())
    }

    pub fn translate(self, address: LinkAddr) -> Option<Addr> {
        let entry = self.entries().find(|entry| address.is_within(entry.linked_at(), entry.size()))?;
        Some(entry.to_run(address))
    }
}

impl<M: Words> Placement<M> {
    pub fn holds(self, address: Addr) -> bool {
        address.is_within(self.run_at(), self.size())
    }

    pub fn to_run(self, address: LinkAddr) -> Addr {
        self.run_at() + (address - self.linked_at())
    }

    pub fn to_link(self, address: Addr) -> LinkAddr {
        self.linked_at() + (address - self.run_at())
    }
}
