//! Load maps: where each segment of a file is, as the kernel, crt1, libgcc and debuggers read it.

use crate::addr::{Addr, LinkAddr, Ram};
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::record;

record! {
    /// Its entries follow it.
    pub struct LoadMap {
        /// The number of entries, above a version of 0.
        heading: u32,
    }
}

record! {
    pub struct Placement {
        pub run_at: Addr,
        pub linked_at: LinkAddr,
        pub size: u32,
    }
}

impl<P: Platform> LoadMap<P> {
    #[inline(always)]
    pub const fn size(count: u32) -> u32 {
        Self::SIZE + count * Placement::<P>::SIZE
    }

    /// `block` has room for `count` entries.
    #[inline(always)]
    pub fn make(platform: P, block: Ram, count: u32) -> Self {
        let map = Self::new(platform, block);
        map.set_heading(count << 16);
        map
    }

    #[inline(always)]
    pub fn count(self) -> u32 {
        self.heading() >> 16
    }

    #[inline(always)]
    pub fn entry(self, index: u32) -> Placement<P> {
        Placement::new(self.platform, self.place() + Self::size(index))
    }

    /// Applies the loader's own `.rofixup` before it has any state. Returns the last entry, which is its GOT.
    #[inline(always)]
    pub fn apply_own_fixups(self, mut entry: Addr, end: Addr) -> Ram {
        let platform = self.platform;
        let translate = |word: u32| {
            let linked = LinkAddr::new(word);
            let holds = |index: &u32| linked - self.entry(*index).linked_at() <= self.entry(*index).size();
            let segment = self.entry((0..self.count()).rfind(holds).unwrap_or(0));
            segment.run_at() + (linked - segment.linked_at())
        };
        loop {
            let place = Ram::vouch(translate(platform.read(entry)).get());
            entry += 4;
            if entry >= end {
                return place;
            }
            platform.put(place, translate(platform.get(place)));
        }
    }
}

impl<P: Platform> Placement<P> {
    #[inline(always)]
    pub fn fill(self, run_at: Addr, linked_at: LinkAddr, size: u32) {
        self.set_run_at(run_at);
        self.set_linked_at(linked_at);
        self.set_size(size);
    }
}
