//! An object's segments, and the way from link-time to run-time addresses.
//!
//! Each segment moves on its own, so there is no load bias. The loader dereferences an address from a file
//! only through [`Object::bytes`], [`Object::writable`] or [`Object::table`].

use core::num::NonZeroU32;

use crate::abi::LoadMap;
use crate::elf::constants::{PF_W, PF_X};
use crate::platform::PAGE;
use crate::support::record;
use crate::{Failed, Linker, Object, Platform, Result, Str, Text};

record! {
    pub struct Segment {
        /// Where it is at run time; 0 until it is mapped.
        pub start: u32,
        pub link_address: u32,
        pub size: u32,
        /// `PF_W` and `PF_X`.
        pub flags: u32,
        pub offset: u32,
        /// How many of its bytes the file holds.
        pub stored: u32,
        pub alignment: u32,
        /// The file mapping that starts with this segment, if the loader made one.
        pub mapping: u32,
        pub mapping_size: u32,
        pub is_on_heap: bool,
        /// For code in RAM on a chip with two buses, how far below `start` it is written.
        pub(crate) bus_distance: u32,
    }
}

impl<P: Platform> Segment<P> {
    #[inline(always)]
    pub(crate) fn following(self) -> Self {
        Self::at(self.platform, self.address() + Self::SIZE)
    }

    #[inline(always)]
    pub fn is_writable(self) -> bool {
        self.flags() & PF_W != 0
    }

    #[inline(always)]
    pub fn is_code(self) -> bool {
        self.flags() & PF_X != 0
    }

    /// Where it can be written, if it is in RAM.
    #[inline(always)]
    pub(crate) fn in_ram(self) -> u32 {
        self.start().wrapping_sub(self.bus_distance())
    }

    /// What to add to a link-time address in it.
    #[inline(always)]
    pub(crate) fn displacement(self) -> u32 {
        self.start().wrapping_sub(self.link_address())
    }

    #[inline(always)]
    pub(crate) fn link_address_of(self, address: u32) -> u32 {
        address.wrapping_sub(self.displacement())
    }

    /// The bytes from a link-time address inside it to its end.
    #[inline(always)]
    fn room_at(self, link_address: u32) -> u32 {
        self.size() - (link_address - self.link_address())
    }
}

impl<P: Platform> Object<P> {
    /// Makes room for the segments and the load map, in one block. Returns the first segment.
    pub(crate) fn allocate_segments(self, count: u32) -> Result<Segment<P>> {
        let block = self.allocate(count * Segment::<P>::SIZE + LoadMap::<P>::size(count))?.get();
        self.set_first_segment(block);
        self.set_segments_end(block + count * Segment::<P>::SIZE);
        self.set_load_map(self.segments_end());
        self.own_load_map().set_count(count);
        Ok(self.segment_at(block))
    }

    #[inline(always)]
    pub(crate) fn own_load_map(self) -> LoadMap<P> {
        LoadMap { platform: self.platform, address: self.segments_end() }
    }

    #[inline(always)]
    pub(crate) fn segment_at(self, address: u32) -> Segment<P> {
        Segment::at(self.platform, address)
    }

    #[inline(always)]
    pub fn segments(self) -> impl Iterator<Item = Segment<P>> {
        let (mut address, end) = (self.first_segment(), self.segments_end());
        core::iter::from_fn(
            #[inline(always)]
            move || {
                if address == end {
                    return None;
                }
                let segment = self.segment_at(address);
                address += Segment::<P>::SIZE;
                Some(segment)
            },
        )
    }

    /// Where the first segment is.
    #[inline(always)]
    pub fn base(self) -> u32 {
        self.segment_at(self.first_segment()).start()
    }

    #[inline(always)]
    fn find_segment(self, link_address: u32) -> Option<Segment<P>> {
        self.segments().find(|segment| link_address.wrapping_sub(segment.link_address()) < segment.size())
    }

    #[inline(never)]
    pub(crate) fn segment_linked_at(self, link_address: u32) -> Option<Segment<P>> {
        self.find_segment(link_address)
    }

    #[inline(never)]
    pub(crate) fn segment_holding(self, address: u32) -> Option<Segment<P>> {
        self.segments().find(|segment| address.wrapping_sub(segment.start()) < segment.size())
    }

    #[inline(never)]
    pub(crate) fn has_code_at(self, address: u32) -> bool {
        self.segment_holding(address).is_some_and(Segment::is_code)
    }

    /// The run-time value of a pointer. One just outside a segment, such as `_end`, moves with that segment.
    #[inline(always)]
    pub(crate) fn translate(self, link_address: u32) -> u32 {
        let text = self.segment_at(self.first_segment());
        match link_address.wrapping_sub(text.link_address()) {
            offset if offset < text.size() => text.start() + offset,
            _ => self.translate_by_search(link_address),
        }
    }

    #[inline(never)]
    fn translate_by_search(self, link_address: u32) -> u32 {
        let segment = self.find_segment(link_address).unwrap_or_else(|| self.nearest_segment(link_address));
        link_address.wrapping_add(segment.displacement())
    }

    #[cold]
    #[inline(never)]
    fn nearest_segment(self, link_address: u32) -> Segment<P> {
        let (mut nearest, mut least) = (self.segment_at(self.first_segment()), u32::MAX);
        for segment in self.segments() {
            let before = segment.link_address().wrapping_sub(link_address);
            let distance = before.min(link_address.wrapping_sub(segment.link_address() + segment.size()));
            if distance < least && segment.size() != 0 {
                (nearest, least) = (segment, distance);
            }
        }
        nearest
    }

    /// The bytes from a link-time address to the end of its segment.
    #[inline(never)]
    pub(crate) fn room_at(self, link_address: u32) -> u32 {
        self.find_segment(link_address).map_or(0, |segment| segment.room_at(link_address))
    }

    #[inline(never)]
    fn range(self, link_address: u32, size: u32, flags: u32) -> Option<NonZeroU32> {
        let segment = self.find_segment(link_address)?;
        if size > segment.room_at(link_address) || segment.flags() & flags != flags {
            return None;
        }
        Some(P::non_null(link_address.wrapping_add(segment.displacement())))
    }

    /// Where a range is, if it lies in one segment.
    #[inline(always)]
    pub(crate) fn bytes(self, link_address: u32, size: u32) -> Option<NonZeroU32> {
        self.range(link_address, size, 0)
    }

    /// Where a range is, if it lies in one writable segment.
    #[inline(always)]
    pub(crate) fn writable(self, link_address: u32, size: u32) -> Option<NonZeroU32> {
        self.range(link_address, size, PF_W)
    }

    /// Where a table of words is; 0 if it is empty. `what` names it in the error.
    #[inline(never)]
    pub(crate) fn table(self, link_address: u32, size: u32, what: Text) -> Result<u32> {
        if size == 0 {
            return Ok(0);
        }
        match self.bytes(link_address, size) {
            Some(address) if address.get() & 3 == 0 => Ok(address.get()),
            _ => Err(self.damaged_table(link_address, size, what)),
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn damaged_table(self, link_address: u32, size: u32, what: Text) -> Failed {
        let room = self.room_at(link_address);
        let is_cut = room != 0 && (1..PAGE).contains(&size.wrapping_sub(room));
        let cause = if is_cut { Text::Overhang } else { Text::Damaged };
        self.fail_with(cause, Str::constant(self.platform, what).address(), 0)
    }
}

impl<P: Platform> Linker<P> {
    /// The loaded object that has a run-time address in one of its segments.
    #[inline(never)]
    pub(crate) fn object_holding(self, address: u32) -> Option<Object<P>> {
        self.objects().find(|object| object.segment_holding(address).is_some())
    }
}
