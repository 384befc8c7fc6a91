//! Fast constants, as far as files record them. docs/pack.md has the format.

use object::LittleEndian as LE;
use object::elf::{self, FileHeader32};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use xtensa_fdpic_core::Text;
use xtensa_fdpic_core::elf::rodata::{self, Constants, Section};

use crate::elf::{Dynamic, loadable, set_tags};

/// Where a file's constants are, as the loader would find them. The error says why there is no proof.
pub fn find(file: &[u8]) -> Result<Constants, Text> {
    recorded(file).map_or_else(|| from_sections(file).unwrap_or(Err(Text::NoSections)), Ok)
}

fn recorded(file: &[u8]) -> Option<Constants> {
    let dynamic = Dynamic::of(file);
    let section =
        dynamic.tag(rodata::DT_CONSTANTS_SECTION).filter(|word| word & 0xffff == rodata::RECORD_VERSION)?
            >> 16;
    Some(Constants {
        start: dynamic.tag(rodata::DT_CONSTANTS_START)?,
        size: dynamic.tag(rodata::DT_CONSTANTS_SIZE)?,
        section,
    })
}

fn from_sections(file: &[u8]) -> Option<Result<Constants, Text>> {
    let header = FileHeader32::<LE>::parse(file).ok()?;
    let sections = header.sections(LE, file).ok().filter(|sections| !sections.is_empty())?;
    let section = |index: u32| {
        let each = &sections.iter().as_slice()[index as usize];
        let name = sections.section_name(LE, each).ok().filter(|_| each.sh_addr(LE) != 0);
        let name =
            rodata::SECTION_NAMES.split_terminator(' ').position(|known| Some(known.as_bytes()) == name);
        Section {
            name: name.map(|at| at as u32),
            flags: each.sh_flags(LE),
            address: each.sh_addr(LE),
            size: each.sh_size(LE),
        }
    };
    let symbols = sections.symbols(LE, file, elf::SHT_DYNSYM).ok()?;
    let has_section_symbols =
        symbols.symbols().get(1).is_some_and(|first| first.st_type() == elf::STT_SECTION);
    let word_at = |address: u32| {
        let bytes =
            loadable(file).find_map(|segment| segment.data_range(LE, file, address.into(), 4).ok()?)?;
        Some(u32::from_le_bytes(*bytes.first_chunk()?))
    };
    let is_by_value = header.e_type(LE) == elf::ET_EXEC || !has_section_symbols;
    Some(Constants::find(sections.len() as u32, section, is_by_value, word_at))
}

/// Records in `packed` what the section headers of `original` prove, if its dynamic section has the room.
pub fn record(original: &[u8], packed: &mut [u8]) {
    if let Ok(Constants { start, size, section }) = find(original) {
        let first = (rodata::DT_CONSTANTS_SECTION, section << 16 | rodata::RECORD_VERSION);
        // Without the record, the file only keeps its constants where they were.
        let _ = set_tags(
            packed,
            &[first, (rodata::DT_CONSTANTS_START, start), (rodata::DT_CONSTANTS_SIZE, size)],
        );
    }
}
