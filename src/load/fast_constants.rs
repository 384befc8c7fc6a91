//! Fast constants: on the ESP32-S3, pointers to an object's `.rodata` are given as data-bus addresses.
//!
//! Its text is on the instruction bus, where each 8- or 16-bit load traps. The same bytes are on the data bus too.

use super::file::FIRST_READ;
use crate::abi::{LoadMap, LoadMapEntry};
use crate::elf::constants::STT_SECTION;
use crate::elf::rodata::{self, Constants, Section};
use crate::elf::{Header, SECTION_HEADER_SIZE};
use crate::linker::Mode;
use crate::report::Trace;
use crate::support::{File, fits};
use crate::{Linker, Object, Platform, Result, Segment, State, Str, Text};

/// The chip's two windows on external memory. One page table serves both, so what one shows, the other does too.
const DATA_BUS: u32 = 0x3c00_0000;
const INSTRUCTION_BUS: u32 = 0x4200_0000;
const BUS_SIZE: u32 = 32 << 20;
/// For the section headers and their names together.
const MOST_BYTES_READ: u32 = 16 << 10;

/// The error says why there is no proof.
type Proof = core::result::Result<Constants, Text>;

impl<P: Platform> Linker<P> {
    /// Whether RAM and our own text are where that chip has them, under a kernel that knows of its two buses.
    #[inline(never)]
    pub(crate) fn is_on_esp32s3(self) -> bool {
        self.stack().wrapping_sub(DATA_BUS) < BUS_SIZE
            && self.loader().base().wrapping_sub(INSTRUCTION_BUS) < BUS_SIZE
            && matches!(self.code_distance(), Ok(1..))
    }

    /// The address of the same byte in its object's segment, if this is a constant's on the data bus.
    #[inline(never)]
    pub(crate) fn on_instruction_bus(self, address: u32) -> u32 {
        let holds = |object: &Object<P>| {
            object.constants().is_some_and(|range| address.wrapping_sub(range.start()) < range.size())
        };
        self.objects().find(holds).map_or(address, |object| address.wrapping_add(object.constants_shift()))
    }
}

impl<P: Platform> Segment<P> {
    /// How far below it the data bus shows it; 0 if it is there already. Only for the ESP32-S3.
    #[inline(never)]
    pub(crate) fn data_bus_shift(self) -> u32 {
        match self.bus_distance() {
            0 if self.start().wrapping_sub(INSTRUCTION_BUS) < BUS_SIZE => INSTRUCTION_BUS - DATA_BUS,
            distance => distance,
        }
    }
}

impl<P: Platform> Object<P> {
    /// Its constants on the data bus, if they have been moved there.
    #[inline(always)]
    pub(crate) fn constants(self) -> Option<LoadMapEntry<P>> {
        let map = LoadMap { platform: self.platform, address: self.constants_map() };
        (map.address != 0).then(|| map.entry(map.count() - 1))
    }

    /// Where a link-time address in or near its moved constants is.
    #[inline(never)]
    pub(crate) fn constant_at(self, link_address: u32) -> u32 {
        self.constants()
            .map_or(0, |range| range.start().wrapping_add(link_address).wrapping_sub(range.link_address()))
    }

    /// As [`Object::translate`], for a bare pointer that the program will use.
    #[inline(always)]
    pub(crate) fn translate_pointer(self, link_address: u32) -> u32 {
        match self.constants() {
            Some(range) if link_address.wrapping_sub(range.link_address()) <= range.size() => {
                self.constant_at(link_address)
            }
            _ => self.translate(link_address),
        }
    }

    /// A string in this object's text, as the program should be given it.
    #[inline(never)]
    pub(crate) fn for_reading(self, text: Str<P>) -> Str<P> {
        let segment = self.segment_holding(text.address()).filter(|_| self.linker().is(Mode::FAST_CONSTANTS));
        Str::at(self.platform, text.address().wrapping_sub(segment.map_or(0, Segment::data_bus_shift)))
    }

    /// As [`Object::move_constants`], for the program, whose file the kernel has read and we have not.
    #[inline(never)]
    pub(crate) fn move_program_constants(self) -> Result<()> {
        let (linker, start) = (self.linker(), self.linker().scratch().bytes());
        // Whoever starts a set-user-ID program could put another file at its path.
        let needs_file = self.recorded_constants().is_none() && !linker.exports().secure();
        let file = needs_file.then(|| File::open(self.platform, self.path().address()).ok()).flatten();
        let is_same = |file: &&File<P>| {
            let size = file.info.size.min(FIRST_READ);
            file.info.is_regular && file.read(start, size, 0).is_ok() && self.begins_with(start, size)
        };
        let same = file.as_ref().filter(is_same);
        let header = Header::read(self, self.base(), same.map_or(u32::MAX, |file| file.info.size));
        let moved = header.and_then(|header| self.move_constants(same, &header));
        file.inspect(File::close);
        moved
    }

    /// Must come before relocation. Without proof of where the constants are, the object is left as it is.
    #[inline(never)]
    pub(crate) fn move_constants(self, file: Option<&File<P>>, header: &Header) -> Result<()> {
        let proof = match (self.recorded_constants(), file) {
            (Some(recorded), _) => Ok(recorded),
            (None, Some(file)) if header.sections_size != 0 => self.constants_from_sections(file, header)?,
            _ => Err(Text::NoSections),
        };
        match proof.and_then(|constants| Ok((constants, self.shift_for(&constants)?))) {
            Ok((_, 0)) => {}
            Ok((constants, shift)) => self.record_constants(&constants, shift)?,
            Err(reason) => self.explain_slow_constants(reason),
        }
        Ok(())
    }

    #[inline(never)]
    fn recorded_constants(self) -> Option<Constants> {
        let value = |tag| Some(self.platform.load_whole(self.find_tag(self.dynamic(), tag)?.get()));
        let section =
            value(rodata::DT_CONSTANTS_SECTION).filter(|word| word & 0xffff == rodata::RECORD_VERSION)? >> 16;
        Some(Constants {
            start: value(rodata::DT_CONSTANTS_START)?,
            size: value(rodata::DT_CONSTANTS_SIZE)?,
            section,
        })
    }

    #[inline(never)]
    fn constants_from_sections(self, file: &File<P>, header: &Header) -> Result<Proof> {
        let (platform, table_size) = (self.platform, header.sections_size);
        let names_header = header.names_section * SECTION_HEADER_SIZE;
        let place = self.linker().scratch().bytes();
        if names_header >= table_size
            || file.read(place, 8, header.sections_offset + names_header + 16).is_err()
        {
            return Ok(Err(Text::NoSections));
        }
        let (names_offset, names_size) = (platform.load(place), platform.load(place + 4));
        if !fits(table_size, names_size, MOST_BYTES_READ) {
            return Ok(Err(Text::NoSections));
        }
        let size = table_size + names_size + 1;
        let table = self.allocate(size)?.get();
        let names = table + table_size;
        let read = file
            .read(table, table_size, header.sections_offset)
            .and_then(|()| file.read(names, names_size, names_offset));
        let count = if read.is_ok() { table_size / SECTION_HEADER_SIZE } else { 0 };
        // Each name is looked up once, and replaced by its place among ours, plus 1.
        for entry in (0..count).map(|index| table + index * SECTION_HEADER_SIZE) {
            let name = Str::at(platform, names + platform.load(entry).min(names_size));
            let known = if platform.load(entry + 12) == 0 {
                None
            } else {
                name.word_index(name.len(), Text::SectionNames)
            };
            platform.store(entry, known.map_or(0, |index| index + 1));
        }
        let section = |index: u32| {
            let word = |at: u32| platform.load(table + index * SECTION_HEADER_SIZE + at * 4);
            Section { name: word(0).checked_sub(1), flags: word(2), address: word(3), size: word(5) }
        };
        let has_section_symbols = self.symbol_limit() > 1
            && self.symbol(1).is_ok_and(|first| first.attributes().kind() == STT_SECTION);
        let is_by_value = self.is(State::EXECUTABLE) || !has_section_symbols;
        let proof = Constants::find(count, section, is_by_value, |address| self.word_linked_at(address));
        self.free(table, size);
        Ok(if count == 0 { Err(Text::NoSections) } else { proof })
    }

    /// 0 if there is nothing to move.
    #[inline(never)]
    fn shift_for(self, constants: &Constants) -> core::result::Result<u32, Text> {
        if constants.size == 0 {
            return Ok(0);
        }
        let is_whole = |segment: &Segment<P>| {
            !segment.is_writable() && self.bytes(constants.start, constants.size).is_some()
        };
        let segment = self.segment_linked_at(constants.start).filter(is_whole).ok_or(Text::OddConstants)?;
        let (first, shift) = (self.translate(constants.start) & !3, segment.data_bus_shift());
        if self.platform.load_whole(first) == self.platform.load_whole(first.wrapping_sub(shift)) {
            Ok(shift)
        } else {
            Err(Text::ViewsDiffer)
        }
    }

    #[inline(never)]
    fn record_constants(self, constants: &Constants, shift: u32) -> Result<()> {
        let count = self.own_load_map().count();
        let map =
            LoadMap { platform: self.platform, address: self.allocate(LoadMap::<P>::size(count + 1))?.get() };
        self.platform.copy(map.address, self.load_map(), LoadMap::<P>::size(count));
        map.set_count(count + 1);
        let start = self.translate(constants.start).wrapping_sub(shift);
        map.entry(count).set_start(start);
        map.entry(count).set_link_address(constants.start);
        map.entry(count).set_size(constants.size);
        self.set_constants_map(map.address);
        self.set_constants_section(constants.section);
        self.set_constants_shift(shift);
        if self.linker().traces(Trace::LIBS) {
            self.linker().print_trace(Text::TraceFastConstants, self.path().address(), start, 0);
        }
        Ok(())
    }

    /// Takes the move back, before any relocation has used it.
    #[cold]
    #[inline(never)]
    pub(crate) fn leave_constants(self, reason: Text) {
        if self.constants_map() != 0 {
            self.free(self.constants_map(), LoadMap::<P>::size(self.own_load_map().count() + 1));
            self.set_constants_map(0);
            self.set_constants_section(0);
            self.set_constants_shift(0);
            self.explain_slow_constants(reason);
        }
    }

    #[cold]
    #[inline(never)]
    fn explain_slow_constants(self, reason: Text) {
        if self.linker().traces(Trace::LIBS) {
            let reason = Str::constant(self.platform, reason).address();
            self.linker().print_trace(Text::TraceSlowConstants, self.path().address(), reason, 0);
        }
    }
}
