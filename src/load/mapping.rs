//! Bringing segments into memory.
//!
//! Read-only segments are mapped, so that they stay in flash or are shared. The others are read into the
//! heap, where small ones share pages.
//!
//! No page of a file is in two shared mappings. The kernel loses track of one that lies within another, and
//! panics if one starts where a shorter one does, in any process.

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
    /// The kernel may have mapped this file for another process, one segment at a time.
    pub is_program: bool,
    /// The first page of the file beyond the shared mappings so far.
    pub unshared_page: u32,
}

impl<P: Platform> Mapper<'_, P> {
    #[inline(never)]
    pub fn map_segments(&mut self) -> Result<()> {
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
    fn map_from_file(&mut self, segment: Segment<P>) -> Result<bool> {
        let may_share = !self.copies_text && segment.offset() / PAGE >= self.unshared_page;
        if is_constant(segment) && may_share && self.map_run(segment, Mapping::Data)? {
            return Ok(true);
        }
        // Only a mapping with PROT_EXEC makes the kernel flush the caches for code in RAM.
        Ok((segment.is_code() || is_constant(segment)) && self.map_run(segment, Mapping::TextCopy)?)
    }

    /// Maps `first` together with the constant segments that continue it.
    #[inline(never)]
    fn map_run(&mut self, first: Segment<P>, mut how: Mapping) -> Result<bool> {
        let (object, platform) = (self.object, self.object.platform);
        let (mut last, mut has_code) = (first, first.is_code());
        while !self.is_program && last.following().address() != object.segments_end() && is_continued(last) {
            last = last.following();
            has_code |= last.is_code();
        }
        if has_code && how == Mapping::Data {
            how = Mapping::Text;
        }

        let lead = first.offset() % PAGE;
        let size = lead.saturating_add(last.offset() - first.offset() + last.size());
        let mapping = match platform.map_file(self.file.descriptor, first.offset() - lead, size, how) {
            Ok(mapping) => mapping,
            // No mapping on this file system, or a clash with one that another process has.
            Err(Errno::INVALID | Errno::NO_DEVICE) => return Ok(false),
            Err(Errno::NO_MEMORY) => return Err(object.fail_with(Text::NoMemory, size, 0)),
            Err(errno) => return Err(object.fail_with(Text::CannotMap, errno.0, 0)),
        };
        let start_of = |segment: Segment<P>| mapping + lead + (segment.offset() - first.offset());
        let run =
            || object.segments().filter(|each| (first.address()..=last.address()).contains(&each.address()));
        for segment in run() {
            let displacement = start_of(segment).wrapping_sub(segment.link_address());
            let is_aligned = |alignment: u32| displacement & (alignment - 1) == 0;
            if !is_aligned(segment.alignment()) && !is_aligned(self.needed_alignment(segment)) {
                platform.unmap(mapping, size);
                return Ok(false);
            }
        }
        first.set_mapping(mapping);
        first.set_mapping_size(size);
        for segment in run() {
            segment.set_start(start_of(segment));
        }
        if how != Mapping::TextCopy {
            self.unshared_page = first.offset() / PAGE + (size - 1) / PAGE + 1;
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

/// Whether the next segment belongs in the same mapping: it starts in this one's last page, or keeps its distance
/// as in the file, on which code that reaches its constants may rely.
#[inline(never)]
fn is_continued<P: Platform>(segment: Segment<P>) -> bool {
    let next = segment.following();
    if !is_constant(segment) || !is_constant(next) {
        return false;
    }
    let end = segment.offset() + segment.size();
    next.offset() >= end
        && (next.offset() / PAGE == (end - 1) / PAGE
            || next.offset() - segment.offset() == next.link_address() - segment.link_address())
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
