//! Objects for the two files that the kernel has mapped: the loader and the program.

use crate::abi::LoadMap;
use crate::elf::constants::AT_ENTRY;
use crate::elf::rodata::DT_FAST_CONSTANTS;
use crate::elf::{HEADER_SIZE, Header, Places};
use crate::linker::Mode;
use crate::platform::PAGE;
use crate::support::{fits, give_back, round_up};
use crate::{Linker, Object, Platform, Result, Segment, Str, Text};

impl<P: Platform> Linker<P> {
    /// Also starts the heap, with the rest of the loader's own page.
    #[inline(never)]
    pub(super) fn adopt_loader(self, load_map: u32) -> Result<()> {
        let state_end = round_up(self.address() + Self::SIZE, 8);
        self.heap().insert(state_end, round_up(state_end, PAGE));
        let executed = self.program_path();
        self.scratch().cleared().push_str(executed);
        let path = if self.scratch().overflowed() { None } else { self.absolute_scratch_path() };
        let loader = self.new_adopted(path.unwrap_or(executed))?;
        self.set_loader(loader);
        let places = loader.read_mapped_headers(LoadMap { platform: self.platform, address: load_map })?;
        loader.read_dynamic(&places)?;
        if loader
            .find_tag(loader.dynamic(), DT_FAST_CONSTANTS)
            .is_some_and(|value| self.platform.load_whole(value.get()) != 0)
        {
            self.enter(Mode::FAST_CONSTANTS);
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn adopt_program(self, load_map: u32) -> Result<()> {
        // Until now the loader has gone by the path that the kernel was asked to run.
        let program = self.new_adopted(self.loader().path())?;
        let map = LoadMap { platform: self.platform, address: load_map };
        let places = program.read_mapped_headers(map)?;
        program.extend_added_segments(u32::MAX);
        for (index, segment) in (0..).zip(program.segments()) {
            // The first was received before its headers were read.
            let is_in_ram = match index {
                0 => self.is(Mode::PROGRAM_IN_RAM),
                _ => segment.is_code() && self.receive_segment(map, index),
            };
            if is_in_ram {
                segment.set_bus_distance(self.bus_distance());
                if segment.is_writable() {
                    return Err(program.fail(Text::WritableCode));
                }
            }
            if segment.is_writable() && segment.size() != 0 {
                program.settle(segment)?;
                map.entry(index).set_start(segment.start());
            }
        }
        program.read_dynamic(&places)?;
        if !program.has_code_at(self.auxiliary(AT_ENTRY)) {
            return Err(program.damaged(Text::FileHeader));
        }
        self.loader().set_path(program.for_reading(program.interpreter(&places)?));
        if self.is(Mode::FAST_CONSTANTS) {
            program.move_program_constants()?;
        }
        self.set_program(program);
        self.append_to_chain(program);
        Ok(())
    }

    /// Readies a segment that the kernel has mapped. Returns whether it is RAM on the instruction bus.
    #[inline(never)]
    pub(super) fn receive_segment(self, map: LoadMap<P>, index: u32) -> bool {
        let (entry, lead) = (map.entry(index), map.entry(index).link_address() % PAGE);
        let address = entry.start().wrapping_sub(lead);
        self.receive_code(address, lead.wrapping_add(entry.size())) != address
    }

    #[inline(never)]
    fn new_adopted(self, path: Str<P>) -> Result<Object<P>> {
        self.new_object(path).ok_or_else(|| self.fail(path, Text::NoMemory, Object::<P>::SIZE, 0))
    }
}

impl<P: Platform> Object<P> {
    /// The kernel's own load map stays the object's, since that is the one that ptrace reports.
    #[inline(never)]
    fn read_mapped_headers(self, map: LoadMap<P>) -> Result<Places> {
        let (start, size) = (map.entry(0).start(), map.entry(0).size());
        if size < HEADER_SIZE || start & 3 != 0 {
            return Err(self.damaged(Text::ProgramHeaders));
        }
        let header = Header::read(self, start, size)?;
        if !fits(header.table_offset, header.table_size(), size) || header.table_offset & 3 != 0 {
            return Err(self.damaged(Text::ProgramHeaders));
        }
        self.set_headers(start + header.table_offset);
        let places = self.read_program_headers(self.headers(), &header, u32::MAX)?;
        if self.own_load_map().count() != map.count() {
            return Err(self.damaged(Text::ProgramHeaders));
        }
        for (index, segment) in (0..).zip(self.segments()) {
            if segment.size() != map.entry(index).size()
                || segment.link_address() != map.entry(index).link_address()
            {
                return Err(self.damaged(Text::ProgramHeaders));
            }
            segment.set_start(map.entry(index).start());
        }
        self.set_load_map(map.address);
        Ok(places)
    }

    /// The kernel gave this data segment whole pages and ignored `p_align`. Moves it if it is misaligned, and
    /// otherwise takes the rest of those pages for the heap.
    fn settle(self, segment: Segment<P>) -> Result<()> {
        let (heap, start, size) = (self.linker().heap(), segment.start(), segment.size());
        if segment.displacement() & (segment.alignment() - 1) == 0 || segment.is_code() {
            heap.adopt_slack(start, size);
            return Ok(());
        }
        let moved = heap.take(size, segment.alignment(), segment.link_address());
        segment.set_start(moved.ok_or_else(|| self.fail_with(Text::NoMemory, size, 0))?.get());
        self.platform.copy(segment.start(), start, size);
        give_back(self.platform, start & !(PAGE - 1), start % PAGE + size);
        Ok(())
    }
}
