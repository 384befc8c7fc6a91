//! Bringing segments into memory.
//!
//! Read-only segments are mapped, so that they stay in flash or are shared. The others are read into the
//! heap, where small ones share pages.
//!
//! No page of a file is in two shared mappings. The kernel loses track of one that lies within another, and
//! panics if one starts where a shorter one does, in any process.

use super::Segment;
use crate::elf::constants::SHF_ALLOC;
use crate::elf::{Header, SECTION_HEADER_SIZE};
use crate::platform::{Errno, Mapping, PAGE};
use crate::support::{File, give_back, round_up};
use crate::{Failed, Object, Platform, Result, Text, limits};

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
        if segment.is_code() && segment.is_writable() && self.distance_for(segment)? != 0 {
            return Err(self.object.fail(Text::WritableCode));
        }
        Ok((segment.is_code() || is_constant(segment)) && self.map_run(segment, Mapping::TextCopy)?)
    }

    /// How far from where a copy of the segment is written it will be used.
    #[inline(never)]
    fn distance_for(&self, segment: Segment<P>) -> Result<u32> {
        let distance = if segment.is_code() { self.object.linker().code_distance() } else { Ok(0) };
        distance.map_err(|_| self.object.fail_with(Text::NoMemory, PAGE, 0))
    }

    /// Maps `first` together with the constant segments that continue it.
    #[inline(never)]
    fn map_run(&mut self, first: Segment<P>, mut how: Mapping) -> Result<bool> {
        let (object, platform) = (self.object, self.object.platform);
        // `code` is one of the run that is, if any is.
        let (mut last, mut code) = (first, first);
        while !self.is_program && last.following().address() != object.segments_end() && is_continued(last) {
            last = last.following();
            code = if last.is_code() { last } else { code };
        }
        if code.is_code() && how == Mapping::Data {
            how = Mapping::Text;
        }

        let lead = first.offset() % PAGE;
        let size = lead.saturating_add(last.offset() - first.offset() + last.size());
        let distance = if how == Mapping::TextCopy { self.distance_for(code)? } else { 0 };
        // With one bus, only a mapping with PROT_EXEC makes the kernel flush the core's caches. With two that does
        // nothing, and would stop the kernel that has `fork` from forking.
        let mapped = match how == Mapping::TextCopy && (distance != 0 || !code.is_code()) {
            true => platform.map_file_copy(self.file.descriptor, first.offset() - lead, size),
            false => platform.map_file(self.file.descriptor, first.offset() - lead, size, how),
        };
        let given = match mapped {
            Ok(given) => given,
            // No mapping on this file system, or a clash with one that another process has.
            Err(Errno::INVALID | Errno::NO_DEVICE) => return Ok(false),
            Err(Errno::NO_MEMORY) => return Err(object.fail_with(Text::NoMemory, size, 0)),
            Err(errno) => return Err(object.fail_with(Text::CannotMap, errno.0, 0)),
        };
        let mapping = if how == Mapping::Text { object.linker().receive_code(given, size) } else { given };
        let start_of =
            |segment: Segment<P>| given.wrapping_add(distance) + lead + (segment.offset() - first.offset());
        let run =
            || object.segments().filter(|each| (first.address()..=last.address()).contains(&each.address()));
        for segment in run() {
            let displacement = start_of(segment).wrapping_sub(segment.link_address());
            let is_aligned = |alignment: u32| displacement & (alignment - 1) == 0;
            if !is_aligned(segment.alignment())
                && self.may_need_alignment(segment)
                && !is_aligned(self.needed_alignment(segment))
            {
                give_back(platform, mapping, size);
                return Ok(false);
            }
        }
        first.set_mapping(mapping);
        first.set_mapping_size(size);
        for segment in run() {
            segment.set_start(start_of(segment));
            segment.set_bus_distance(given.wrapping_add(distance).wrapping_sub(mapping));
        }
        match how {
            Mapping::TextCopy => self.finish(first),
            _ => self.unshared_page = first.offset() / PAGE + (size - 1) / PAGE + 1,
        }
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
        let distance = self.distance_for(segment)?;
        let block = self.object.linker().heap().take(size, alignment, link_address.wrapping_sub(distance));
        let block = block.ok_or_else(|| self.object.fail_with(Text::NoMemory, size, 0))?.get();
        segment.set_start(block.wrapping_add(distance));
        segment.set_bus_distance(distance);
        segment.set_is_on_heap(true);
        self.file
            .read(block, segment.stored(), segment.offset())
            .map_err(|errno| self.object.unreadable(errno))?;
        self.finish(segment);
        Ok(())
    }

    /// Clears what the file does not hold, through the address at which the segment can be written.
    #[inline(never)]
    fn finish(&self, segment: Segment<P>) {
        let in_ram = segment.in_ram();
        if segment.stored() != segment.size() {
            segment.platform.clear(in_ram + segment.stored(), segment.size() - segment.stored());
        }
        if in_ram != segment.start() {
            self.object.linker().flush_caches(in_ram);
        }
    }

    /// Without section headers, a `p_align` of one page is only the linker's habit, and no reason to copy text.
    /// `pack` writes true alignments, which shows in some segment asking for less.
    #[inline(never)]
    fn may_need_alignment(&self, segment: Segment<P>) -> bool {
        self.header.sections_size != 0
            || segment.alignment() != PAGE
            || self.object.segments().any(|other| other.alignment() < PAGE)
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

impl<P: Platform> Object<P> {
    #[cold]
    #[inline(never)]
    pub(super) fn unreadable(self, errno: Errno) -> Failed {
        self.fail_with(Text::CannotRead, errno.0, 0)
    }
}
