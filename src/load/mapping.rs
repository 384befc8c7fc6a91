//! Bringing segments into memory.
//!
//! Read-only segments are mapped, so that they stay in flash or are shared. The others are read into the
//! heap, where small ones share pages.

use core::cell::Cell;

use super::Segment;
use crate::elf::Header;
use crate::elf::constants::SHF_ALLOC;
use crate::platform::{Errno, Mapping, PAGE};
use crate::support::{File, round_up};
use crate::{Failed, Object, Platform, Result, Text, limits};

const SECTION_HEADER_SIZE: u32 = 40;
const SECTIONS_PER_READ: u32 = limits::PATH_LENGTH / SECTION_HEADER_SIZE;
/// A `p_align` this small is taken to be what the contents need.
const MODEST_ALIGNMENT: u32 = 64;

pub struct Mapper<'a, P> {
    pub object: Object<P>,
    pub file: &'a File<P>,
    pub header: &'a Header,
    /// Nothing may be shared with the file, or with another mapping of it.
    pub copies_text: bool,
    /// The offset in the file below which it may have been mapped.
    pub mapped_end: Cell<u32>,
}

impl<P: Platform> Mapper<'_, P> {
    #[inline(never)]
    pub fn map_segments(&self) -> Result<()> {
        let map = self.object.own_load_map();
        for (index, segment) in (0..).zip(self.object.segments()) {
            if segment.start() == 0 && segment.size() != 0 && !self.map_from_file(segment)? {
                self.read_into_heap(segment)?;
            }
            map.entry(index).set_start(segment.start());
            map.entry(index).set_link_address(segment.link_address());
            map.entry(index).set_size(segment.size());
        }
        Ok(())
    }

    /// Returns false if the segment has to be read instead.
    #[inline(never)]
    fn map_from_file(&self, segment: Segment<P>) -> Result<bool> {
        // A second mapping of a page would be at the same address as the first, and be unmapped with it.
        let is_past_mapped = segment.offset() & !(PAGE - 1) >= self.mapped_end.get();
        if is_constant(segment)
            && !self.copies_text
            && is_past_mapped
            && self.map_run(segment, Mapping::Data)?
        {
            return Ok(true);
        }
        // Only a mapping with PROT_EXEC makes the kernel flush the caches for code in RAM.
        Ok((segment.is_code() || is_constant(segment)) && self.map_run(segment, Mapping::TextCopy)?)
    }

    /// Maps `first` together with the constant segments that follow it at the same distance as in the file.
    /// Separate mappings of one page would be refused, and code reaches its constants relative to itself.
    #[inline(never)]
    fn map_run(&self, first: Segment<P>, mut how: Mapping) -> Result<bool> {
        let (object, platform) = (self.object, self.object.platform);
        let distance = |segment: Segment<P>| segment.link_address().wrapping_sub(segment.offset());
        let (mut last, mut has_code) = (first, first.is_code());
        while is_constant(last) && last.following().address() != object.segments_end() {
            let next = last.following();
            if !is_constant(next) || distance(next) != distance(first) {
                break;
            }
            (last, has_code) = (next, has_code || next.is_code());
        }
        if has_code && how == Mapping::Data {
            how = Mapping::Text;
        }

        let lead = first.offset() % PAGE;
        let size = lead.saturating_add(last.link_address() + last.size() - first.link_address());
        let mapping = match platform.map_file(self.file.descriptor, first.offset() - lead, size, how) {
            Ok(mapping) => mapping,
            // No mapping on this file system, or a clash with one that another process has.
            Err(Errno::INVALID | Errno::NO_DEVICE) => return Ok(false),
            Err(Errno::NO_MEMORY) => return Err(object.fail_with(Text::NoMemory, size, 0)),
            Err(errno) => return Err(object.fail_with(Text::CannotMap, errno.0, 0)),
        };
        let displacement = (mapping + lead).wrapping_sub(first.link_address());
        let run =
            || object.segments().filter(|each| (first.address()..=last.address()).contains(&each.address()));
        for segment in run() {
            let is_aligned = |alignment: u32| displacement & (alignment - 1) == 0;
            if !is_aligned(segment.alignment()) && !is_aligned(self.needed_alignment(segment)) {
                platform.unmap(mapping, size);
                return Ok(false);
            }
        }
        self.mapped_end.set(self.mapped_end.get().max((first.offset() - lead).saturating_add(size)));
        first.set_mapping(mapping);
        first.set_mapping_size(size);
        for segment in run() {
            segment.set_start(segment.link_address().wrapping_add(displacement));
        }
        clear_tail(first);
        Ok(true)
    }

    #[inline(never)]
    fn read_into_heap(&self, segment: Segment<P>) -> Result<()> {
        let (size, link_address) = (segment.size(), segment.link_address());
        let mut alignment = segment.alignment();
        // A large segment is worth moving within its pages only if that saves one.
        let fills_its_pages = size > PAGE && link_address % PAGE + size <= round_up(size, PAGE);
        if !fills_its_pages || alignment > PAGE {
            alignment = self.needed_alignment(segment);
        }
        let start = self.object.linker().heap().take(size, alignment, link_address);
        segment.set_start(start.ok_or_else(|| self.object.fail_with(Text::NoMemory, size, 0))?.get());
        segment.set_is_on_heap(true);
        self.file
            .read(segment.start(), segment.stored(), segment.offset())
            .map_err(|errno| self.object.unreadable(errno))?;
        clear_tail(segment);
        Ok(())
    }

    /// The largest alignment of a section in the segment. `p_align` is a page whatever the contents are, but
    /// it is all there is to go by when the section headers are gone or make no sense.
    #[inline(never)]
    fn needed_alignment(&self, segment: Segment<P>) -> u32 {
        let stated = segment.alignment();
        if stated <= MODEST_ALIGNMENT {
            return stated;
        }
        let (platform, buffer) = (self.object.platform, self.object.linker().scratch().bytes());
        let (start, size) = (segment.link_address(), segment.size());
        let (mut done, mut all) = (0, 0);
        while done != self.header.sections_size {
            let chunk = (self.header.sections_size - done).min(SECTIONS_PER_READ * SECTION_HEADER_SIZE);
            if self.file.read(buffer, chunk, self.header.sections_offset + done).is_err() {
                return stated;
            }
            let mut section = buffer;
            while section != buffer + chunk {
                if platform.load(section + 12).wrapping_sub(start) < size
                    && platform.load(section + 8) & SHF_ALLOC != 0
                {
                    all |= platform.load(section + 32) | 8;
                }
                section += SECTION_HEADER_SIZE;
            }
            done += chunk;
        }
        all.checked_ilog2().map_or(stated, |bits| stated.min(1 << bits))
    }
}

/// Whether the file holds all that the segment will ever hold.
#[inline(never)]
fn is_constant<P: Platform>(segment: Segment<P>) -> bool {
    !segment.is_writable() && segment.stored() == segment.size() && segment.size() != 0
}

#[inline(never)]
fn clear_tail<P: Platform>(segment: Segment<P>) {
    if segment.stored() != segment.size() {
        segment.platform.clear(segment.start() + segment.stored(), segment.size() - segment.stored());
    }
}

impl<P: Platform> Object<P> {
    #[cold]
    #[inline(never)]
    pub(super) fn unreadable(self, errno: Errno) -> Failed {
        self.fail_with(Text::CannotRead, errno.0, 0)
    }
}
