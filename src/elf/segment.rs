//! A file's segments, and the way from link-time to run-time addresses.
//!
//! Each segment moves on its own, so there is no load bias. The loader dereferences an address from a file
//! only through [`Elf::bytes`], [`Elf::writable`], [`Elf::table`] or [`Elf::window`].

use super::constants::{PF_W, PF_X};
use super::file::Elf;
use crate::addr::{Addr, FileOffset, LinkAddr, NonNull, PAGE, Ram};
use crate::diagnostics::{Failed, Result};
use crate::handles::Str;
use crate::layout;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::{fields, record};
use crate::texts::Text;

record! { pub struct Segment[layout::segment::SIZE]; }

fields! {
    Segment in segment::HEADER {
        /// Where it is at run time; null until it is mapped.
        pub(crate) run_at: Addr,
        pub(crate) linked_at: LinkAddr,
        pub size: u32,
        /// `PF_W` and `PF_X`.
        pub flags: u32,
        pub(crate) stored_at: FileOffset,
        /// How many of its bytes the file holds.
        pub stored: u32,
        pub alignment: u32,
    }
}

impl<P: Platform> Segment<P> {
    /// Says where its bytes now are. If it is writable, they must be on the data bus before [`Elf::writable`] is used.
    pub(crate) fn put_at(self, start: Addr) {
        self.set_run_at(start);
    }

    pub(crate) fn following(self) -> Self {
        Self::new(self.platform, self.place() + Self::SIZE)
    }

    pub fn is_writable(self) -> bool {
        self.flags() & PF_W != 0
    }

    pub fn is_code(self) -> bool {
        self.flags() & PF_X != 0
    }

    /// Whether the file holds all that it will ever hold.
    pub(crate) fn is_constant(self) -> bool {
        !self.is_writable() && self.stored() == self.size() && self.size() != 0
    }

    /// Only for a writable segment.
    pub(crate) fn data(self) -> Ram {
        Ram::vouch(self.run_at().get())
    }

    /// How far it is from where it was linked.
    pub(crate) fn displacement(self) -> u32 {
        self.run_at().get().wrapping_sub(self.linked_at().get())
    }

    pub(crate) fn to_run(self, address: LinkAddr) -> Addr {
        self.run_at() + (address - self.linked_at())
    }

    pub(crate) fn to_link(self, address: Addr) -> LinkAddr {
        self.linked_at() + (address - self.run_at())
    }

    /// The bytes from a link-time address inside it to its end.
    fn room_at(self, address: LinkAddr) -> u32 {
        self.size() - (address - self.linked_at())
    }
}

/// A writable segment, as the target of relocations.
#[derive(Clone, Copy)]
pub struct Writable<P>(Segment<P>);

impl<P: Platform> Writable<P> {
    /// For the address that it was found by.
    pub fn place(self, address: LinkAddr) -> Ram {
        self.0.data() + (address - self.0.linked_at())
    }

    pub fn window(self, width: u32) -> Window {
        let lead = self.0.run_at().get().wrapping_neg() & 3;
        let span = (self.0.size() + 1).saturating_sub(lead + width);
        Window { first: self.0.linked_at() + lead, span, start: self.0.data() + lead }
    }
}

/// The link-time addresses at which a writable segment has room for a value.
#[derive(Clone, Copy)]
pub struct Window {
    first: LinkAddr,
    /// The offsets from `first` that are below this are inside.
    span: u32,
    /// The run-time address of `first`.
    start: Ram,
}

impl Window {
    pub const EMPTY: Self = Self { first: LinkAddr::NULL, span: 0, start: Ram::NULL };

    pub fn place(self, address: LinkAddr) -> Option<Ram> {
        let offset = address - self.first;
        (offset < self.span).then(|| self.start + offset)
    }

    #[inline(always)] // It is most of each tight loop.
    pub fn aligned_place(self, address: LinkAddr) -> Option<Ram> {
        let offset = address - self.first;
        if offset >= self.span {
            return None;
        }
        // Kept as a second branch: LLVM would otherwise make booleans of both tests.
        let place = self.start + offset;
        if !place.is_aligned(4) {
            core::hint::cold_path();
            return None;
        }
        Some(place)
    }
}

impl<P: Platform> Elf<P> {
    pub fn text(self) -> Segment<P> {
        Segment::new(self.platform, self.first_segment())
    }

    pub fn is_last(self, segment: Segment<P>) -> bool {
        segment.following().place() == self.segments_end()
    }

    pub fn segments(self) -> impl Iterator<Item = Segment<P>> {
        let (mut place, end) = (self.first_segment(), self.segments_end());
        core::iter::from_fn(move || {
            if place == end {
                return None;
            }
            let segment = Segment::new(self.platform, place);
            place += Segment::<P>::SIZE;
            Some(segment)
        })
    }

    /// Where the first segment is.
    pub fn base(self) -> Addr {
        self.text().run_at()
    }

    #[inline(always)] // A call would slow every relocation that starts a run.
    fn find_segment(self, address: LinkAddr) -> Option<Segment<P>> {
        self.segments().find(|segment| address.is_within(segment.linked_at(), segment.size()))
    }

    pub fn segment_linked_at(self, address: LinkAddr) -> Option<Segment<P>> {
        self.find_segment(address)
    }

    pub fn segment_holding(self, address: Addr) -> Option<Segment<P>> {
        self.segments().find(|segment| address.is_within(segment.run_at(), segment.size()))
    }

    pub fn has_code_at(self, address: Addr) -> bool {
        self.segment_holding(address).is_some_and(Segment::is_code)
    }

    /// The run-time value of a pointer. One just outside a segment, such as `_end`, moves with that segment.
    pub fn translate(self, address: LinkAddr) -> Addr {
        self.translate_inline(address)
    }

    #[inline(always)] // For every symbol; others share `translate`.
    pub(super) fn translate_inline(self, address: LinkAddr) -> Addr {
        let text = self.text();
        match address - text.linked_at() {
            offset if offset < text.size() => text.run_at() + offset,
            _ => self.translate_by_search(address),
        }
    }

    fn translate_by_search(self, address: LinkAddr) -> Addr {
        self.find_segment(address).unwrap_or_else(|| self.nearest_segment(address)).to_run(address)
    }

    #[cold]
    fn nearest_segment(self, address: LinkAddr) -> Segment<P> {
        let (mut nearest, mut least) = (self.text(), u32::MAX);
        for segment in self.segments() {
            let distance =
                (segment.linked_at() - address).min(address - (segment.linked_at() + segment.size()));
            if distance < least && segment.size() != 0 {
                (nearest, least) = (segment, distance);
            }
        }
        nearest
    }

    /// The bytes from a link-time address to the end of its segment.
    pub(super) fn room_at(self, address: LinkAddr) -> u32 {
        self.segment_linked_at(address).map_or(0, |segment| segment.room_at(address))
    }

    fn range(self, address: LinkAddr, size: u32, flags: u32) -> Option<NonNull<Addr>> {
        let segment = self.find_segment(address)?;
        if size > segment.room_at(address) || segment.flags() & flags != flags {
            return None;
        }
        Some(P::known(segment.to_run(address)))
    }

    /// Where a range is, if it lies in one segment.
    pub fn bytes(self, address: LinkAddr, size: u32) -> Option<NonNull<Addr>> {
        self.range(address, size, 0)
    }

    /// Where a range is, if it lies in one writable segment.
    pub fn writable(self, address: LinkAddr, size: u32) -> Option<NonNull<Ram>> {
        self.range(address, size, PF_W).map(|start| P::known(Ram::vouch(start.get().get())))
    }

    /// As [`Elf::writable`], for aligned words at a run-time address.
    pub fn writable_words(self, address: Addr, size: u32) -> Option<NonNull<Ram>> {
        let segment = self.segment_holding(address).filter(|_| address.is_aligned(4))?;
        self.writable(segment.to_link(address), size)
    }

    /// The segment that a relocation of `width` bytes may write to.
    pub fn segment_for_place(self, address: LinkAddr, width: u32) -> Result<Writable<P>> {
        match self.segment_linked_at(address) {
            Some(segment) if !segment.is_writable() => Err(self.object.fail(Text::TextRelocations)),
            Some(segment) if segment.room_at(address) >= width => Ok(Writable(segment)),
            _ => Err(self.object.fail_with(Text::RelocationOutside, address, 0)),
        }
    }

    /// Where a table of words is; null if it is empty. `what` names it in the error.
    pub fn table(self, address: LinkAddr, size: u32, what: Text) -> Result<Addr> {
        if size == 0 {
            return Ok(Addr::NULL);
        }
        match self.bytes(address, size) {
            Some(start) if start.get().is_aligned(4) => Ok(start.get()),
            _ => Err(self.damaged_table(address, size, what)),
        }
    }

    /// Where some strings are. Each ends within the range, because that ends in a terminator.
    pub fn string_table(self, address: LinkAddr, size: u32, what: Text) -> Result<NonNull<Addr>> {
        match self.bytes(address, size) {
            Some(start) if size != 0 && Str::new(self.platform, start.get() + (size - 1)).is_empty() => {
                Ok(start)
            }
            _ => Err(self.damaged_table(address, size, what)),
        }
    }

    #[cold]
    fn damaged_table(self, address: LinkAddr, size: u32, what: Text) -> Failed {
        let room = self.room_at(address);
        let is_cut = room != 0 && (1..PAGE).contains(&size.wrapping_sub(room));
        let cause = if is_cut { Text::Overhang } else { Text::Damaged };
        self.object.fail_with(cause, Str::constant(self.platform, what), 0)
    }

    /// Four bytes at any alignment.
    pub fn word_linked_at(self, address: LinkAddr) -> Option<u32> {
        Some(Str::new(self.platform, self.bytes(address, 4)?.get()).four_bytes())
    }

    /// Whether any aligned word that came from the file is now `value`.
    pub fn has_word(self, value: u32) -> bool {
        self.segments().any(|segment| {
            let first = segment.run_at().align_up(4);
            let count = segment.stored().saturating_sub(first - segment.run_at()) / 4;
            (0..count).any(|index| self.platform.read(first + index * 4) == value)
        })
    }

    /// Whether the first segment starts as these bytes of RAM do.
    pub fn begins_with(self, bytes: Ram, size: u32) -> bool {
        let size = size.min(self.text().size());
        size != 0
            && Str::new(self.platform, self.base()).difference(Str::new(self.platform, bytes), size) == 0
    }
}
