//! `.rofixup`: a list of the places that hold link-time pointers, ending with the GOT's link-time address.

use super::runs::{self, Window};
use crate::abi::LoadMap;
use crate::{Object, Platform, Result, State, Str, Text};

/// How far into crt1 the list's ends are loaded, at most.
const CRT1_PROLOGUE: u32 = 96;
/// The first bytes of two instructions.
const L32R_A3: u32 = 0x31;
const L32R_A4: u32 = 0x41;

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
    /// and for library constructors that call into the program. Other start-up code is left to do its own.
    #[inline(never)]
    pub(crate) fn apply_fixups(self, entry_point: u32) -> Result<()> {
        let Some((mut entry, end)) = self.fixups_of_crt1(entry_point) else {
            self.leave_constants(Text::OwnFixups);
            return Ok(());
        };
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

    /// The list without its last word. Nothing in the program headers says where it is, and its symbols are not
    /// always exported; but crt1 starts by loading its two ends into a3 and a4, and it must end with the GOT.
    fn fixups_of_crt1(self, entry_point: u32) -> Option<(u32, u32)> {
        let first = self.segment_holding(entry_point)?.link_address_of(entry_point);
        let (mut start, mut end) = (None, None);
        for link_address in first..first.saturating_add(CRT1_PROLOGUE) {
            let instruction = self.word_linked_at(link_address)?;
            // An l32r's literal is up to 2^16 words before it.
            let distance = (instruction >> 8 | 0xffff_0000) << 2;
            let literal = || self.word_linked_at(((link_address + 3) & !3).wrapping_add(distance));
            match instruction & 0xff {
                L32R_A3 => start = literal().or(start),
                L32R_A4 if start.is_some() => end = literal(),
                _ => {}
            }
            if end.is_some() {
                break;
            }
        }
        let size = end?.wrapping_sub(start?);
        let list = self.bytes(start?, size).filter(|list| (list.get() | size) & 3 == 0 && size != 0)?.get();
        let last = list + size - 4;
        (self.translate(self.platform.load_whole(last)) == self.got()).then_some((list, last))
    }

    #[inline(never)]
    pub(crate) fn word_linked_at(self, link_address: u32) -> Option<u32> {
        Some(Str::at(self.platform, self.bytes(link_address, 4)?.get()).four_bytes())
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
