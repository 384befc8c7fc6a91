//! `.rofixup`: a list of the places that hold link-time pointers, ending with the GOT's link-time address.

use super::runs::{self, Window};
use crate::abi::LoadMap;
use crate::elf::{Query, Wanted};
use crate::{Object, Platform, Result, State, Str, Text};

/// Applies the loader's own list before it has any state, and returns its GOT.
pub fn apply_own_fixups<P: Platform>(map: LoadMap<P>, mut entry: u32, end: u32) -> u32 {
    let platform = map.platform;
    let translate = |link_address: u32| {
        let holds = |index: &u32| {
            link_address.wrapping_sub(map.entry(*index).link_address()) <= map.entry(*index).size()
        };
        let segment = map.entry((0..map.count()).rfind(holds).unwrap_or(0));
        link_address.wrapping_sub(segment.link_address()).wrapping_add(segment.start())
    };
    loop {
        let place = translate(platform.load_whole(entry));
        entry += 4;
        if entry >= end {
            return place;
        }
        platform.store(place, translate(platform.load(place)));
    }
}

impl<P: Platform> Object<P> {
    /// Applies an ET_EXEC's list, which crt1 would otherwise do too late for preinit functions, for TLS images
    /// and for library constructors that call into the program. Without symbols for it, crt1 is left to it.
    #[inline(never)]
    pub(crate) fn apply_fixups(self) -> Result<()> {
        let (Some(start), Some(end)) = (self.own_value(Text::FixupsStart), self.own_value(Text::FixupsEnd))
        else {
            return Ok(());
        };
        let size = end.wrapping_sub(start) & !3;
        let mut entry = self.table(start, size, Text::Fixups)?;
        let end = entry + size.saturating_sub(4);
        while entry != end {
            let link_address = self.platform.load_whole(entry);
            entry += 4;
            if link_address != u32::MAX {
                let segment = self.segment_for_place(link_address, 4)?;
                self.translate_at(link_address.wrapping_add(segment.displacement()));
                entry = runs::translate_in_place::<P, 4>(self, entry, end, &Window::new(segment, 4));
            }
        }
        self.mark(State::FIXED_UP);
        Ok(())
    }

    #[inline(never)]
    fn own_value(self, name: Text) -> Option<u32> {
        Some(self.find(&mut Query::new(Str::constant(self.platform, name), Wanted::Newest))?.value())
    }

    /// The load map for crt1. It applies the list whether or not that has been done, but skips the places that
    /// it cannot translate; so after [`Object::apply_fixups`] it gets a map of the GOT's first byte alone.
    pub(crate) fn load_map_for_crt1(self) -> Result<u32> {
        let Some(data) = self.segment_holding(self.got()).filter(|_| self.is(State::FIXED_UP)) else {
            return Ok(self.load_map());
        };
        let map = LoadMap { platform: self.platform, address: self.allocate(LoadMap::<P>::size(1))?.get() };
        map.set_count(1);
        map.entry(0).set_start(self.got());
        map.entry(0).set_link_address(data.link_address_of(self.got()));
        map.entry(0).set_size(1);
        Ok(map.address)
    }
}
