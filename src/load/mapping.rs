//! Bringing segments into memory.
//!
//! Read-only segments are mapped, so that they stay in flash or are shared. The others are read into the
//! heap, where small ones share pages.
//!
//! No page of a file is in two shared mappings. The kernel loses track of one that lies within another, and
//! panics if one starts where a shorter one does, in any process.

use super::image::{Backing, Image};
use crate::addr::{Addr, PAGE};
use crate::arch::xtensa::buses::Buses;
use crate::diagnostics::Result;
use crate::elf::header::Header;
use crate::elf::segment::Segment;
use crate::memory::Memory;
use crate::platform::{Errno, Mapping, Platform};
use crate::process::Held;
use crate::support::{File, give_back, round_up};
use crate::texts::Text;

/// A `p_align` this small is taken to be what the contents need.
const MODEST_ALIGNMENT: u32 = 64;

pub struct Mapper<'a, P> {
    pub held: Held<'a>,
    pub image: Image<P>,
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
    pub fn map_segments(&mut self) -> Result<()> {
        let map = self.image.load_map();
        for (index, segment) in (0..).zip(self.image.elf().segments()) {
            if segment.run_at().is_null() && segment.size() != 0 && !self.map_from_file(segment)? {
                self.read_into_heap(segment)?;
            }
            map.fill(index, segment.run_at(), segment.linked_at(), segment.size());
        }
        Ok(())
    }

    fn buses(&self) -> Buses<P> {
        Buses::of(self.image.object.linker())
    }

    /// Returns false if the segment has to be read instead.
    fn map_from_file(&mut self, segment: Segment<P>) -> Result<bool> {
        let may_share = !self.copies_text && segment.stored_at().get() / PAGE >= self.unshared_page;
        if segment.is_constant() && may_share && self.map_run(segment, Mapping::Data)? {
            return Ok(true);
        }
        if segment.is_code() && segment.is_writable() && self.distance_for(segment)? != 0 {
            return Err(self.image.object.fail(Text::WritableCode));
        }
        Ok((segment.is_code() || segment.is_constant()) && self.map_run(segment, Mapping::TextCopy)?)
    }

    /// How far from where a copy of the segment is written it will be used.
    fn distance_for(&self, segment: Segment<P>) -> Result<u32> {
        let distance = if segment.is_code() { self.buses().code_distance() } else { Ok(0) };
        distance.map_err(|_| self.image.object.lacks_memory(PAGE))
    }

    /// Maps `first` together with the constant segments that continue it.
    fn map_run(&mut self, first: Segment<P>, mut how: Mapping) -> Result<bool> {
        let (object, platform) = (self.image.object, self.image.platform);
        // `code` is one of the run that is, if any is.
        let (mut last, mut code) = (first, first);
        while !self.is_program && !object.elf().is_last(last) && is_continued(last) {
            last = last.following();
            code = if last.is_code() { last } else { code };
        }
        if code.is_code() && how == Mapping::Data {
            how = Mapping::Text;
        }

        let from = first.stored_at().align_down(PAGE);
        let size = (last.stored_at() - from).saturating_add(last.size());
        let distance = if how == Mapping::TextCopy { self.distance_for(code)? } else { 0 };
        // With one bus, only a mapping with PROT_EXEC makes the kernel flush the core's caches. With two that does
        // nothing, and would stop the kernel that has `fork` from forking.
        let mapped = match how == Mapping::TextCopy && (distance != 0 || !code.is_code()) {
            true => platform.map_file_copy(self.file.descriptor, from.get(), size),
            false => platform.map_file(self.file.descriptor, from.get(), size, how),
        };
        let given = match mapped {
            Ok(given) => Addr::new(given),
            // No mapping on this file system, or a clash with one that another process has.
            Err(Errno::INVALID | Errno::NO_DEVICE) => return Ok(false),
            Err(Errno::NO_MEMORY) => return Err(object.lacks_memory(size)),
            Err(errno) => return Err(object.fail_with(Text::CannotMap, errno.0, 0)),
        };
        let mapping = if how == Mapping::Text { self.buses().receive_code(given, size) } else { given };
        let start_of = |segment: Segment<P>| given + distance + (segment.stored_at() - from);
        let run = || core::iter::successors(Some(first), |each| (*each != last).then(|| each.following()));
        if !run().all(|segment| self.is_aligned_at(segment, start_of(segment))) {
            give_back(platform, mapping, size);
            return Ok(false);
        }
        Backing::of(first).set_mapping(mapping);
        Backing::of(first).set_mapping_size(size);
        for segment in run() {
            segment.put_at(start_of(segment));
            Backing::of(segment).set_bus_distance(given + distance - mapping);
        }
        match how {
            Mapping::TextCopy => self.finish(first),
            _ => self.unshared_page = from.get() / PAGE + (size - 1) / PAGE + 1,
        }
        Ok(true)
    }

    fn read_into_heap(&self, segment: Segment<P>) -> Result<()> {
        let (object, size, linked) = (self.image.object, segment.size(), segment.linked_at());
        let mut alignment = segment.alignment();
        // A large segment is worth moving within its pages only if that saves one.
        let fills_its_pages = size > PAGE && linked.in_page() + size <= round_up(size, PAGE);
        if !fills_its_pages || alignment > PAGE {
            alignment = self.needed_alignment(segment);
        }
        let distance = self.distance_for(segment)?;
        let size = Backing::<P>::size_on_heap(size, distance);
        let block = object.linker().take(self.held, size, alignment, (linked - distance).get());
        let block = block.ok_or_else(|| object.lacks_memory(size))?.get();
        segment.put_at(Addr::from(block) + distance);
        Backing::of(segment).set_bus_distance(distance);
        Backing::of(segment).set_is_on_heap(true);
        self.file
            .read(block, segment.stored(), segment.stored_at())
            .map_err(|errno| object.unreadable(errno))?;
        self.finish(segment);
        Ok(())
    }

    /// Clears what the file does not hold, through the address at which the segment can be written.
    fn finish(&self, segment: Segment<P>) {
        let in_ram = Backing::of(segment).in_ram();
        if segment.stored() != segment.size() {
            segment.platform.put_zeros(in_ram + segment.stored(), segment.size() - segment.stored());
        }
        if segment.run_at() != in_ram.into() {
            self.buses().flush_caches(in_ram);
        }
    }

    fn is_aligned_at(&self, segment: Segment<P>, start: Addr) -> bool {
        let displacement = start - segment.linked_at().get();
        // Without section headers, a `p_align` of one page is only the linker's habit, and no reason to copy text.
        // `pack` writes true alignments, which shows in some segment asking for less.
        let is_habit = || {
            self.header.sections.count == 0
                && segment.alignment() == PAGE
                && self.image.elf().segments().all(|other| other.alignment() >= PAGE)
        };
        displacement.is_aligned(segment.alignment())
            || is_habit()
            || displacement.is_aligned(self.needed_alignment(segment))
    }

    /// The largest alignment of a section in the segment. `p_align` is a page whatever the contents are, but
    /// it is all there is to go by when the section headers are gone or make no sense.
    fn needed_alignment(&self, segment: Segment<P>) -> u32 {
        let stated = segment.alignment();
        if stated <= MODEST_ALIGNMENT {
            return stated;
        }
        let buffer = self.image.object.linker().scratch(self.held).bytes();
        let largest =
            self.header.sections.largest_alignment(self.file, buffer, segment.linked_at(), segment.size());
        largest.map_or(stated, |largest| largest.min(stated))
    }
}

/// Whether the next segment belongs in the same mapping: it starts in this one's last page, or keeps its distance
/// as in the file, on which code that reaches its constants may rely.
fn is_continued<P: Platform>(segment: Segment<P>) -> bool {
    let next = segment.following();
    if !segment.is_constant() || !next.is_constant() {
        return false;
    }
    let end = segment.stored_at() + segment.size();
    next.stored_at() >= end
        && (next.stored_at().align_down(PAGE) == (end - 1).align_down(PAGE)
            || next.stored_at() - segment.stored_at() == next.linked_at() - segment.linked_at())
}
