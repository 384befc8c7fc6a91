//! Whether a file with symbols is the same build as the one on the board.

use object::LittleEndian as LE;
use object::elf::{ELF_NOTE_GNU, NT_GNU_BUILD_ID, SHF_ALLOC, SHF_WRITE, SHT_PROGBITS};
use object::read::elf::{ElfFile32, ProgramHeader, SectionHeader};
use object::{Object, ObjectSection};

use super::report::Place;
use crate::elf::{loadable, segments};

#[derive(Clone, Copy, PartialEq)]
pub enum Proof {
    Same,
    Other,
    None,
}

/// Whether a file has the segment that a report speaks of.
pub fn has_segment(file: &[u8], place: &Place) -> bool {
    loadable(file).any(|segment| {
        segment.p_memsz(LE) == place.text_size
            && place.offset.wrapping_sub(segment.p_vaddr(LE)) < place.text_size
    })
}

/// By their build IDs, or else by their code and constants. The board's file needs no section headers.
pub fn compare(symbols: &ElfFile32<LE>, own: &[u8]) -> Proof {
    let verdict = |is_same| if is_same { Proof::Same } else { Proof::Other };
    if let (Ok(Some(theirs)), Some(ours)) = (symbols.build_id(), build_id(own)) {
        return verdict(theirs == ours);
    }
    let is_fixed = |section: &object::read::elf::ElfSection32<LE>| {
        let header = section.elf_section_header();
        // patchelf changes the interpreter of a build that stays the same.
        header.sh_type(LE) == SHT_PROGBITS
            && header.sh_flags(LE) & (SHF_ALLOC | SHF_WRITE) == SHF_ALLOC
            && section.size() != 0
            && section.name() != Ok(".interp")
    };
    let mut sections = symbols.sections().filter(is_fixed).peekable();
    if sections.peek().is_none() {
        return Proof::None;
    }
    verdict(sections.all(|section| {
        let ours =
            loadable(own).find_map(|it| it.data_range(LE, own, section.address(), section.size()).ok()?);
        ours.is_some() && ours == section.data().ok()
    }))
}

fn build_id(file: &[u8]) -> Option<&[u8]> {
    let notes = segments(file).iter().filter_map(|segment| segment.notes(LE, file).ok()?);
    let mut notes = notes.flat_map(|notes| notes.map_while(Result::ok));
    notes
        .find(|note| note.name() == ELF_NOTE_GNU && note.n_type(LE) == NT_GNU_BUILD_ID)
        .map(|note| note.desc())
}
