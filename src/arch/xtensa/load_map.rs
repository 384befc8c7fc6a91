//! The load maps that the loader may write to.

use xtensa_fdpic_abi::fdpic::{self, Placement};

use crate::addr::{Addr, LinkAddr, Ram};
use crate::memory::{InRam, Memory};
use crate::platform::Platform;
use crate::support::record;

record! { pub struct LoadMap[fdpic::LoadMap::BYTES]; }

impl<P: Platform> LoadMap<P> {
    pub const fn size(count: u32) -> u32 {
        fdpic::LoadMap::size(count)
    }

    /// `block` has room for `count` entries.
    pub fn make(platform: P, block: Ram, count: u32) -> Self {
        platform.put(block + fdpic::LoadMap::HEADING, fdpic::LoadMap::heading_for(count));
        Self::new(platform, block)
    }

    fn view(self) -> fdpic::LoadMap<InRam<P>> {
        fdpic::LoadMap { memory: InRam(self.platform), at: self.place().into() }
    }

    pub fn count(self) -> u32 {
        self.view().count()
    }

    pub fn entry(self, index: u32) -> Placement<InRam<P>> {
        self.view().entry(index)
    }

    pub fn fill(self, index: u32, run_at: Addr, linked_at: LinkAddr, size: u32) {
        let entry = self.place() + Self::size(index);
        self.platform.put(entry + Placement::RUN_AT, run_at);
        self.platform.put(entry + Placement::LINKED_AT, linked_at);
        self.platform.put(entry + Placement::SIZE, size);
    }

    /// Applies the loader's own `.rofixup` before it has any state. Returns the last entry, which is its GOT.
    pub fn apply_own_fixups(self, mut entry: Addr, end: Addr) -> Ram {
        let platform = self.platform;
        let translate = |word: u32| {
            let linked = LinkAddr::new(word);
            let holds = |index: &u32| linked - self.entry(*index).linked_at() <= self.entry(*index).size();
            self.entry((0..self.count()).rfind(holds).unwrap_or(0)).to_run(linked)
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
