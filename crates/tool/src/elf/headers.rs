//! What program headers and section headers say.

use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, ProgramHeader32};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};

/// The program headers of an Xtensa FDPIC file; none if it is something else.
pub fn segments(file: &[u8]) -> &[ProgramHeader32<LE>] {
    FileHeader32::<LE>::parse(file).and_then(|header| header.program_headers(LE, file)).unwrap_or_default()
}

pub fn loadable(file: &[u8]) -> impl Iterator<Item = &ProgramHeader32<LE>> {
    segments(file).iter().filter(|segment| segment.p_type(LE) == elf::PT_LOAD)
}

/// Whether other files may bind to a dynamic symbol.
pub fn is_exported(symbol: &elf::Sym32<LE>) -> bool {
    symbol.st_shndx.get(LE) != elf::SHN_UNDEF
        && symbol.st_bind() != elf::STB_LOCAL
        && [elf::STV_DEFAULT, elf::STV_PROTECTED].contains(&symbol.st_visibility())
}

/// The bytes of its writable segments.
pub fn data_size(file: &[u8]) -> u64 {
    loadable(file)
        .filter(|segment| segment.p_flags(LE) & elf::PF_W != 0)
        .map(|it| u64::from(it.p_memsz(LE)))
        .sum()
}

/// The size that a file asks for; 0 if it does not.
pub fn stack_size(file: &[u8]) -> u32 {
    stack_header(file).map_or(0, |it| it.p_memsz(LE))
}

/// Returns false if the file has no PT_GNU_STACK to set.
pub fn set_stack_size(file: &mut [u8], size: u32) -> bool {
    let Some(header) = stack_header(file) else { return false };
    let offset = std::ptr::from_ref(&header.p_memsz).addr() - file.as_ptr().addr();
    file[offset..offset + 4].copy_from_slice(&size.to_le_bytes());
    true
}

fn stack_header(file: &[u8]) -> Option<&ProgramHeader32<LE>> {
    segments(file).iter().find(|segment| segment.p_type(LE) == elf::PT_GNU_STACK)
}

/// The word that is loaded at a link-time address. `pack` and `sstrip` may have cut zeros off it.
pub fn word_at(file: &[u8], address: u32) -> Option<u32> {
    loadable(file).find_map(|segment| {
        let offset = address
            .checked_sub(segment.p_vaddr(LE))
            .filter(|it| it.saturating_add(4) <= segment.p_memsz(LE))?;
        let stored = segment.data(LE, file).ok()?.iter().skip(offset as usize).take(4);
        Some(stored.rev().fold(0, |word, byte| word << 8 | u32::from(*byte)))
    })
}

/// A file of debug information keeps the program headers, but not what they describe. `objcopy` empties them, and
/// `eu-strip` does not; both turn every loaded section but the notes into bss.
pub fn is_debug_information<Header: FileHeader>(header: &Header, file: &[u8]) -> bool {
    let Ok(order) = header.endian() else { return false };
    let has =
        |section: &Header::SectionHeader, flag: u32| section.sh_flags(order).into() & u64::from(flag) != 0;
    let sections = header.section_headers(order, file).unwrap_or_default();
    let loaded = || sections.iter().filter(|section| has(section, elf::SHF_ALLOC));
    let is_emptied = |segment: &Header::ProgramHeader| {
        segment.p_type(order) == elf::PT_DYNAMIC && segment.p_filesz(order).into() == 0
    };
    header.program_headers(order, file).unwrap_or_default().iter().any(is_emptied)
        || (loaded().any(|section| !has(section, elf::SHF_WRITE))
            && loaded().all(|section| matches!(section.sh_type(order), elf::SHT_NOBITS | elf::SHT_NOTE)))
}

/// The bytes of its read-only segments.
pub fn text_size(file: &[u8]) -> u64 {
    let text = loadable(file).filter(|segment| segment.p_flags(LE) & elf::PF_W == 0);
    text.map(|segment| u64::from(segment.p_memsz(LE))).sum()
}

pub fn has_sections(file: &[u8]) -> bool {
    FileHeader32::<LE>::parse(file).is_ok_and(|header| header.e_shoff(LE) != 0)
}
