//! Objects for the two files that the kernel has mapped: the loader and the program.

use super::state::Start;
use crate::addr::{Addr, PAGE};
use crate::arch::xtensa::buses::Buses;
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::Result;
use crate::elf::constants::{AT_ENTRY, AT_EXECFN};
use crate::elf::rodata::DT_FAST_CONSTANTS;
use crate::elf::segment::Segment;
use crate::handles::{Object, Str};
use crate::load::{Backing, Image, absolute_scratch_path};
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Mode;
use crate::support::give_back;
use crate::texts::Text;

impl<P: Platform> Start<P> {
    pub(super) fn adopt_loader(self, map: LoadMap<P>) -> Result<()> {
        let (linker, held, executed) = (self.linker, self.held(), self.executed_path());
        linker.start_heap(held);
        self.scratch().cleared().push_str(executed);
        let path = if self.scratch().overflowed() { None } else { absolute_scratch_path(linker, held) };
        let loader = self.new_adopted(path.unwrap_or(executed))?;
        linker.name_loader(self.starting, loader.object);
        loader.read_dynamic(held, &loader.read_mapped_headers(held, map)?)?;
        if loader.elf().tag(DT_FAST_CONSTANTS) != 0 {
            linker.enter(self.starting, Mode::FAST_CONSTANTS);
        }
        Ok(())
    }

    /// The path that the kernel opened.
    fn executed_path(self) -> Str<P> {
        let name = self.log().program_name();
        let Some(executed) = self.linker.auxiliary_string(AT_EXECFN) else { return name };
        // For a script that is the script, which the kernel passes after its interpreter and one option.
        let is_script =
            (1..3).any(|index| self.linker.argument(index).is_some_and(|argument| argument.equals(executed)));
        if is_script && name.has_slash() && !name.equals(executed) { name } else { executed }
    }

    /// The first segment has been received, and `is_in_ram` is what that found.
    pub(super) fn adopt_program(self, map: LoadMap<P>, is_in_ram: bool) -> Result<()> {
        let (linker, held) = (self.linker, self.held());
        // Until now the loader has gone by the path that the kernel was asked to run.
        let image = self.new_adopted(linker.loader().path())?;
        let (program, places) = (image.object, image.read_mapped_headers(held, map)?);
        program.elf().extend_added_segments(u32::MAX);
        for (index, segment) in (0..).zip(program.elf().segments()) {
            let is_in_ram =
                if index == 0 { is_in_ram } else { segment.is_code() && self.receive_segment(map, index) };
            if is_in_ram {
                Backing::of(segment).note_bus_distance(Buses::of(linker).distance());
                if segment.is_writable() {
                    return Err(program.fail(Text::WritableCode));
                }
            }
            if segment.is_writable() && segment.size() != 0 {
                self.settle(program, segment)?;
                map.fill(index, segment.run_at(), segment.linked_at(), segment.size());
            }
        }
        image.read_dynamic(held, &places)?;
        if !program.elf().has_code_at(Addr::new(linker.auxiliary(AT_ENTRY))) {
            return Err(program.damaged(Text::FileHeader));
        }
        linker.loader().introduce(image.for_reading(image.interpreter(held, &places)?), self.log());
        if linker.is(Mode::FAST_CONSTANTS) {
            image.move_program_constants(held)?;
        }
        linker.name_program(held, program);
        linker.append_to_chain(held, program);
        Ok(())
    }

    /// Readies a segment that the kernel has mapped. Returns whether it is RAM on the instruction bus.
    pub(super) fn receive_segment(self, map: LoadMap<P>, index: u32) -> bool {
        let (entry, lead) = (map.entry(index), map.entry(index).linked_at().in_page());
        let mapping = entry.run_at() - lead;
        Buses::of(self.linker).receive_code(mapping, lead.wrapping_add(entry.size())) != mapping
    }

    fn new_adopted(self, path: Str<P>) -> Result<Image<P>> {
        let object = self.linker.new_object(self.held(), path);
        object.map(Image::of).ok_or_else(|| self.log().fail(path, Text::NoMemory, Object::<P>::SIZE, 0))
    }

    /// The kernel gave this data segment whole pages and ignored `p_align`. Moves it if it is misaligned, and
    /// otherwise takes the rest of those pages for the heap.
    fn settle(self, program: Object<P>, segment: Segment<P>) -> Result<()> {
        let (start, size) = (segment.data(), segment.size());
        if segment.displacement() & (segment.alignment() - 1) == 0 || segment.is_code() {
            self.linker.adopt_slack(self.held(), start, size);
            return Ok(());
        }
        let moved = self.linker.take(self.held(), size, segment.alignment(), segment.linked_at().get());
        let moved = moved.ok_or_else(|| program.lacks_memory(size))?.get();
        self.platform.put_copy(moved, start, size);
        segment.put_at(moved.into());
        give_back(self.platform, start.align_down(PAGE).into(), start.in_page() + size);
        Ok(())
    }
}
