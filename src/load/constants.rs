//! Fast constants: on the ESP32-S3, pointers to an object's `.rodata` are given as data-bus addresses.
//!
//! Its text is on the instruction bus, where each 8- or 16-bit load traps. The same bytes are on the data bus too.

use core::ops::Range;

use xtensa_fdpic_abi::elf::{FileHeader, ProgramHeader};
use xtensa_fdpic_abi::fdpic::Placement;

use super::image::{Backing, Image};
use crate::addr::{Addr, FileOffset, LinkAddr};
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::{Result, Trace};
use crate::elf::Flags;
use crate::elf::header::{FIRST_READ, Header};
use crate::elf::rodata::{self, Constants};
use crate::elf::sectionless::{self, Remains};
use crate::handles::{Linker, Str};
use crate::libc::uclibc::crt1;
use crate::memory::{Anywhere, InRam, Memory};
use crate::platform::Platform;
use crate::process::{Held, Mode};
use crate::support::File;
use crate::texts::Text;

/// For the section headers. Their names must fit the scratch buffer.
const MOST_BYTES_READ: u32 = 16 << 10;

/// The error says why there is no proof.
type Proof = core::result::Result<Constants, Text>;

/// The address of the same byte in its object's segment, if this is a constant's on the data bus.
pub fn on_instruction_bus<P: Platform>(linker: Linker<P>, _: Held, address: Addr) -> Addr {
    for image in linker.objects().map(Image::of) {
        if let Some(range) = image.constants().filter(|range| range.holds(address)) {
            return image.elf().translate(range.to_link(address));
        }
    }
    address
}

impl<P: Platform> Remains for Image<P> {
    fn word(&self, address: u32) -> u32 {
        let (text, address) = (self.elf().text(), LinkAddr::new(address));
        // Nearly all are whole words of the text.
        match text.to_run(address) {
            place if place.is_aligned(4) && address - text.linked_at() < text.stored() & !3 => {
                self.platform.read(place)
            }
            _ => self.elf().word_linked_at(address).unwrap_or(0),
        }
    }

    fn tag(&self, tag: u32) -> u32 {
        self.elf().tag(tag)
    }

    fn segment(&self, kind: u32) -> u32 {
        let mut all =
            ProgramHeader { memory: Anywhere(self.platform), at: self.headers() }.take(self.header_count());
        all.find(|each| each.kind() == kind).map_or(0, |each| each.linked_at().get())
    }

    fn stored_from(&self, address: u32) -> u32 {
        let address = LinkAddr::new(address);
        let segment = self.elf().segment_linked_at(address);
        segment.map_or(0, |segment| segment.stored().saturating_sub(address - segment.linked_at()))
    }

    fn symbols(&self) -> Range<u32> {
        self.elf().hashed_range()
    }
}

impl<P: Platform> Image<P> {
    /// Its constants on the data bus, if they have been moved there.
    pub fn constants(self) -> Option<Placement<InRam<P>>> {
        self.constants_map().map(|map| map.entry(map.count() - 1))
    }

    /// The run-time value of a bare pointer that the program will use. One past the constants' end is one of them.
    pub fn translate_pointer(self, address: LinkAddr) -> Addr {
        match self.constants() {
            Some(range) if address - range.linked_at() <= range.size() => range.to_run(address),
            _ => self.elf().translate(address),
        }
    }

    /// A string in this object's text, as the program should be given it.
    pub fn for_reading(self, text: Str<P>) -> Str<P> {
        let segment = self
            .elf()
            .segment_holding(text.start())
            .filter(|_| self.object.linker().is(Mode::FAST_CONSTANTS));
        Str::new(
            self.platform,
            text.start() - segment.map_or(0, |segment| Backing::of(segment).data_bus_shift()),
        )
    }

    /// As [`Image::move_constants`], for the program, whose file the kernel has read and we have not.
    pub fn move_program_constants(self, held: Held) -> Result<()> {
        let linker = self.object.linker();
        let start = linker.scratch(held).bytes();
        // Whoever starts a set-user-ID program could put another file at its path.
        let has_sections =
            FileHeader { memory: Anywhere(self.platform), at: self.elf().base() }.sections().get() != 0;
        let needs_file = has_sections && self.recorded_section().is_none() && !linker.is_secure();
        let file = needs_file.then(|| File::open(self.object.path()).ok()).flatten();
        let is_same = |file: &&File<P>| {
            let size = file.info.size.min(FIRST_READ);
            file.info.is_regular
                && file.read(start, size, FileOffset::NULL).is_ok()
                && self.elf().begins_with(start, size)
        };
        let same = file.as_ref().filter(is_same);
        let header =
            Header::read(self.object, self.elf().base(), same.map_or(u32::MAX, |file| file.info.size));
        let moved = header.and_then(|header| self.move_constants(held, same, &header));
        file.inspect(File::close);
        moved
    }

    /// Must come before relocation. Without proof of where the constants are, the object is left as it is.
    pub(super) fn move_constants(self, held: Held, file: Option<&File<P>>, header: &Header) -> Result<()> {
        let tag = |tag| self.elf().tag(tag);
        let proof = match (self.recorded_section(), file) {
            (Some(section), _) => Ok(Constants {
                start: tag(rodata::DT_CONSTANTS_START),
                size: tag(rodata::DT_CONSTANTS_SIZE),
                section,
            }),
            _ if header.sections.count == 0 => self.constants_without_sections(header),
            (None, Some(file)) => self.constants_from_sections(held, file, header)?,
            _ => Err(Text::NoSections),
        };
        match proof.and_then(|constants| Ok((constants, self.data_bus_address(&constants)?))) {
            Ok((_, Addr::NULL)) => {}
            Ok((constants, start)) => self.record_constants(held, &constants, start)?,
            Err(reason) => self.explain_slow_constants(reason),
        }
        Ok(())
    }

    /// The index of the constants' section, if `pack` has recorded them.
    fn recorded_section(self) -> Option<u32> {
        let word = self.elf().tag(rodata::DT_CONSTANTS_SECTION);
        (word & 0xffff == rodata::RECORD_VERSION).then_some(word >> 16)
    }

    fn constants_from_sections(self, held: Held, file: &File<P>, header: &Header) -> Result<Proof> {
        let (linker, elf, sections) = (self.object.linker(), self.elf(), &header.sections);
        if sections.names >= sections.count || sections.size() > MOST_BYTES_READ {
            return Ok(Err(Text::NoSections));
        }
        let table = linker.take(held, sections.size(), 8, 0);
        let table = table.ok_or_else(|| self.object.lacks_memory(sections.size()))?.get();
        let named = sections.read_named(file, table, linker.scratch(held).bytes());
        let proof = named.map_err(|_| Text::NoSections).and_then(|named| {
            let word_at = |address| elf.word_linked_at(LinkAddr::new(address));
            Constants::find(sections.count, |index| named.get(index), self.has_bare_pointers(), word_at)
        });
        self.object.free(held, table, sections.size());
        Ok(proof)
    }

    fn has_bare_pointers(self) -> bool {
        self.elf().is(Flags::EXECUTABLE) || !self.elf().has_section_symbols()
    }

    fn constants_without_sections(self, header: &Header) -> Proof {
        let elf = self.elf();
        let list = || crt1::find_fixups(elf, elf.translate(header.entry), self.got()).ok_or(Text::OwnFixups);
        let fixups = if header.is_executable { Some(elf.text().to_link(list()?.0).get()) } else { None };
        sectionless::find(&self, fixups, self.has_bare_pointers())
    }

    /// Where the data bus shows the constants; null if there is nothing to move.
    fn data_bus_address(self, constants: &Constants) -> core::result::Result<Addr, Text> {
        let (elf, linked) = (self.elf(), LinkAddr::new(constants.start));
        if constants.size == 0 {
            return Ok(Addr::NULL);
        }
        let segment = elf.segment_linked_at(linked).filter(|segment| !segment.is_writable());
        let (segment, start) = segment.zip(elf.bytes(linked, constants.size)).ok_or(Text::OddConstants)?;
        let (first, shift) = (start.get().align_down(4), Backing::of(segment).data_bus_shift());
        if self.platform.read(first) != self.platform.read(first - shift) {
            return Err(Text::ViewsDiffer);
        }
        Ok(if shift == 0 { Addr::NULL } else { start.get() - shift })
    }

    fn record_constants(self, held: Held, constants: &Constants, start: Addr) -> Result<()> {
        let count = self.load_map().count();
        let block = self.object.allocate(held, LoadMap::<P>::size(count + 1))?.get();
        self.platform.put_copy(block, self.load_map().place(), LoadMap::<P>::size(count));
        let map = LoadMap::make(self.platform, block, count + 1);
        map.fill(count, start, LinkAddr::new(constants.start), constants.size);
        self.set_constants_map(Some(map));
        self.elf().move_section(constants.section, start.get().wrapping_sub(constants.start));
        self.object.linker().trace(Trace::LIBS, Text::TraceFastConstants, self.object.path(), start, 0);
        Ok(())
    }

    /// Takes the move back, before any relocation has used it.
    #[cold]
    pub fn leave_constants(self, held: Held, reason: Text) {
        if self.constants_map().is_some() {
            self.free_constants_map(held);
            self.elf().move_section(0, 0);
            self.explain_slow_constants(reason);
        }
    }

    #[cold]
    fn explain_slow_constants(self, reason: Text) {
        let reason = Str::constant(self.platform, reason);
        self.object.linker().trace(Trace::LIBS, Text::TraceSlowConstants, self.object.path(), reason, 0);
    }
}
