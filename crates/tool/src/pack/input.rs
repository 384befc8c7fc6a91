//! An Xtensa FDPIC program or library, with its headers checked.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, ProgramHeader32, SectionHeader32};
use object::read::elf::{FileHeader, SectionHeader, SectionTable};

use crate::elf::{OSABI_XTENSA_FDPIC, is_debug_information};

pub const PAGE: usize = 4096;
/// Far more than any linker writes. Each could repeat the whole file.
const MOST_SEGMENTS: usize = 256;
const DEBUG_PREFIXES: [&[u8]; 6] =
    [b".debug", b".zdebug", b".gnu.debuglto_.debug_", b".gnu.linkonce.wi.", b".line", b".stab"];

pub type Header = FileHeader32<LE>;
pub type Segment = ProgramHeader32<LE>;
pub type Section = SectionHeader32<LE>;

#[derive(Clone)]
pub struct Input<'a> {
    pub bytes: &'a [u8],
    pub header: &'a Header,
    /// All program headers, loadable or not.
    pub segments: Vec<Segment>,
    /// Empty if they cannot be read: the loader does not need them.
    pub sections: SectionTable<'a, Header>,
}

/// Whether a file that starts with these bytes is an Xtensa FDPIC program or library.
fn is_ours(start: &[u8]) -> bool {
    Header::parse(start).is_ok_and(|header| {
        header.is_little_endian()
            && header.e_ident.os_abi == OSABI_XTENSA_FDPIC
            && header.e_machine(LE) == elf::EM_XTENSA
            && matches!(header.e_type(LE), elf::ET_EXEC | elf::ET_DYN)
    })
}

/// The part of the file that a program header covers.
pub fn stored(segment: &Segment) -> Range<usize> {
    let offset = segment.p_offset.get(LE) as usize;
    offset..offset.saturating_add(segment.p_filesz.get(LE) as usize)
}

pub fn is_loadable(segment: &Segment) -> bool {
    segment.p_type.get(LE) == elf::PT_LOAD
}

pub fn has_flag(section: &Section, flag: u32) -> bool {
    section.sh_flags(LE) & flag != 0
}

impl<'a> Input<'a> {
    /// `None` for a file of some other kind, which includes one that holds only debug information.
    pub fn read(bytes: &'a [u8]) -> Result<Option<Self>> {
        if !is_ours(bytes) {
            return Ok(None);
        }
        let header = Header::parse(bytes)?;
        if is_debug_information(header, bytes) {
            return Ok(None);
        }
        let segments = header.program_headers(LE, bytes).context("its program headers are damaged")?.into();
        let sections = header.section_headers(LE, bytes).unwrap_or_default();
        let sections =
            SectionTable::new(sections, header.section_strings(LE, bytes, sections).unwrap_or_default());
        let input = Self { bytes, header, segments, sections };
        input.check_segments()?;
        Ok(Some(input))
    }

    fn check_segments(&self) -> Result<()> {
        ensure!(self.segments.iter().any(is_loadable), "it has no loadable segment");
        ensure!(self.segments.len() <= MOST_SEGMENTS, "it has too many program headers");
        ensure!(self.table().start >= size_of::<Header>(), "its program headers overlap its file header");
        for (index, segment) in self.segments.iter().enumerate() {
            let stored = stored(segment);
            // A linker may let this one run on past the data.
            let is_only_a_range = segment.p_type.get(LE) == elf::PT_GNU_RELRO;
            ensure!(
                stored.is_empty() || stored.end <= self.bytes.len() || is_only_a_range,
                "it is cut short: segment {index} ends at byte {}, and the file at {}",
                stored.end,
                self.bytes.len()
            );
            ensure!(
                !is_loadable(segment) || segment.p_filesz.get(LE) <= segment.p_memsz.get(LE),
                "segment {index} is larger in the file than in memory"
            );
        }
        Ok(())
    }

    /// Where the program headers are.
    pub fn table(&self) -> Range<usize> {
        let offset = self.header.e_phoff(LE) as usize;
        offset..offset + size_of_val(self.segments.as_slice())
    }

    pub fn name(&self, section: &Section) -> &'a [u8] {
        self.sections.section_name(LE, section).unwrap_or_default()
    }

    pub fn is_debug_information(&self, section: &Section) -> bool {
        let name = self.name(section);
        !has_flag(section, elf::SHF_ALLOC)
            && (name == b".gdb_index" || DEBUG_PREFIXES.iter().any(|prefix| name.starts_with(prefix)))
    }

    /// Whether a debugger learns more from it than from the dynamic symbols.
    pub fn has_symbols(&self) -> bool {
        self.sections
            .iter()
            .any(|each| each.sh_type(LE) == elf::SHT_SYMTAB || self.is_debug_information(each))
    }
}
