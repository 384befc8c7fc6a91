//! Fast constants, as far as files record them. docs/pack.md has the format.

use std::ops::Range;

use anyhow::Context;
use object::LittleEndian as LE;
use object::elf::{self, FileHeader32};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use xtensa_fdpic_core::Text;
use xtensa_fdpic_core::abi::fixup_list;
use xtensa_fdpic_core::elf::rodata::{self, Constants, Section};
use xtensa_fdpic_core::elf::sectionless::{self, Remains};

use crate::elf::{Dynamic, loadable, segments, set_tags, word_at};

/// Where a file's constants are, as the loader would find them. The error says why there is no proof.
pub fn find(file: &[u8]) -> Result<Constants, Text> {
    recorded(file).map_or_else(|| from_sections(file).unwrap_or_else(|| without_sections(file)), Ok)
}

struct Remnant<'a> {
    file: &'a [u8],
    dynamic: Dynamic<'a>,
}

impl Remains for Remnant<'_> {
    fn word(&self, address: u32) -> u32 {
        word_at(self.file, address).unwrap_or(0)
    }

    fn tag(&self, tag: u32) -> u32 {
        self.dynamic.tag(tag).unwrap_or(0)
    }

    fn segment(&self, kind: u32) -> u32 {
        segments(self.file).iter().find(|each| each.p_type(LE) == kind).map_or(0, |each| each.p_vaddr(LE))
    }

    fn stored_from(&self, address: u32) -> u32 {
        let rest = |each: &elf::ProgramHeader32<LE>| {
            each.p_filesz(LE).checked_sub(address.checked_sub(each.p_vaddr(LE))?)
        };
        loadable(self.file).filter_map(rest).max().unwrap_or(0).min(self.file.len() as u32)
    }

    fn symbols(&self) -> Range<u32> {
        0..self.dynamic.symbols().len() as u32
    }
}

/// As for a file that has neither section headers nor a record, whether or not this one has.
pub fn without_sections(file: &[u8]) -> Result<Constants, Text> {
    let header = FileHeader32::<LE>::parse(file).map_err(|_| Text::NoSections)?;
    let list = || fixup_list(header.e_entry(LE), |address| word_at(file, address)).ok_or(Text::OwnFixups);
    let fixups = if header.e_type(LE) == elf::ET_EXEC { Some(list()?.start) } else { None };
    sectionless::find(&Remnant { file, dynamic: Dynamic::of(file) }, fixups, has_bare_pointers(header, file))
}

fn has_bare_pointers(header: &FileHeader32<LE>, file: &[u8]) -> bool {
    let has_section_symbols =
        Dynamic::of(file).symbol(1).is_some_and(|first| first.st_type() == elf::STT_SECTION);
    header.e_type(LE) == elf::ET_EXEC || !has_section_symbols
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
    let is_by_value = has_bare_pointers(header, file);
    Some(Constants::find(sections.len() as u32, section, is_by_value, |address| word_at(file, address)))
}

/// Records in `packed` what `original` proves, if its dynamic section has the room.
pub fn record(original: &[u8], packed: &mut [u8]) {
    if let Ok(constants) = find(original) {
        // Without the record, the file only keeps its constants where they were.
        let _ = write(packed, constants);
    }
}

/// Records that a file has no constants, which leaves them on the instruction bus.
pub fn keep_slow(file: &mut [u8]) -> anyhow::Result<()> {
    write(file, Constants::default()).context("cannot record that its constants are to stay")
}

fn write(file: &mut [u8], Constants { start, size, section }: Constants) -> anyhow::Result<()> {
    let first = (rodata::DT_CONSTANTS_SECTION, section << 16 | rodata::RECORD_VERSION);
    set_tags(file, &[first, (rodata::DT_CONSTANTS_START, start), (rodata::DT_CONSTANTS_SIZE, size)])
}
