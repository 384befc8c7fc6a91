//! patchelf may leave a table running past the end of the segment that it added for it. The loaders see the table
//! whole, because such a segment is given the rest of its page. In a packed file other bytes lie there, so the segment
//! is made as long as it should have been.

use object::LittleEndian as LE;
use object::elf;
use object::read::elf::{ProgramHeader, SectionHeader};

use super::input::{Input, PAGE, Segment, has_flag, is_loadable};
use crate::elf::Dynamic;

/// A linker writes this many loadable segments.
const USUAL_SEGMENTS: usize = 2;

/// The program headers, with each segment that is too short lengthened.
pub fn mended(input: &Input) -> Vec<Segment> {
    let mut segments = input.segments.clone();
    let starts: Vec<u64> =
        segments.iter().filter(|each| is_loadable(each)).map(|each| each.p_vaddr(LE).into()).collect();
    if starts.len() <= USUAL_SEGMENTS {
        return segments;
    }
    let range = |start: u32, size: u32| u64::from(start)..u64::from(start) + u64::from(size);
    let mut tables = Dynamic::of(input.bytes).tables();
    let others = segments.iter().filter(|each| !is_loadable(each) && each.p_type(LE) != elf::PT_GNU_RELRO);
    tables.extend(others.map(|each| range(each.p_vaddr(LE), each.p_filesz(LE))));
    let sections =
        input.sections.iter().filter(|each| has_flag(each, elf::SHF_ALLOC) && each.file_range(LE).is_some());
    tables.extend(sections.map(|each| range(each.sh_addr(LE), each.sh_size(LE))));

    for segment in segments.iter_mut().filter(|each| is_loadable(each) && is_added(each)) {
        let own = range(segment.p_vaddr(LE), segment.p_memsz(LE));
        let in_file = (input.bytes.len() as u64).saturating_sub(segment.p_offset(LE).into());
        let later = starts.iter().copied().filter(|start| *start > own.start);
        let limit = later.fold(own.end.next_multiple_of(PAGE as u64).min(own.start + in_file), u64::min);
        let inside =
            tables.iter().filter(|table| !table.is_empty() && (own.start..limit).contains(&table.start));
        let size = inside.map(|table| table.end.min(limit)).fold(own.end, u64::max) - own.start;
        segment.p_filesz.set(LE, size as u32);
        segment.p_memsz.set(LE, size as u32);
    }
    segments
}

fn is_added(segment: &Segment) -> bool {
    segment.p_flags(LE) & (elf::PF_W | elf::PF_X) == elf::PF_W
        && segment.p_filesz(LE) == segment.p_memsz(LE)
        && segment.p_memsz(LE) != 0
}
