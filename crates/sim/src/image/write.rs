//! Lays out an [`Image`]. The text has the headers, the code, then the tables; the data has the data, the GOT,
//! the dynamic section, then the bss.

use xtensa_fdpic_core::elf::constants::*;
use xtensa_fdpic_core::platform::PAGE;

use super::tables::Strings;
use super::{DATA_ADDRESS, Image, Place, Symbol};
use crate::exec::PT_GNU_STACK;

const HEADER_SIZE: u32 = 52;
const PROGRAM_HEADERS: u32 = 6;
const CODE_OFFSET: u32 = HEADER_SIZE + PROGRAM_HEADERS * 32;
const GOT_SIZE: u32 = 16;
/// Entries in the dynamic section, beside the image's names and tags.
const USUAL_TAGS: usize = 14;
const PF_R: u32 = 4;

/// Appends aligned words, and returns their offset.
fn append(bytes: &mut Vec<u8>, words: &[u32]) -> u32 {
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    let offset = bytes.len() as u32;
    bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()));
    offset
}

impl Image {
    /// Where the GOT is in the data, which it follows.
    pub fn got_offset(&self) -> u32 {
        self.data.len().next_multiple_of(8) as u32
    }

    fn dynamic_size(&self) -> u32 {
        (USUAL_TAGS + self.names.len() + self.tags.len()) as u32 * 8
    }

    fn stored_data_size(&self) -> u32 {
        self.got_offset() + GOT_SIZE + self.dynamic_size()
    }

    /// The value of a symbol there. That of a place in the bss changes while data, names or tags are added.
    pub fn address(&self, place: Place) -> u32 {
        match place {
            Place::Undefined => 0,
            Place::Code(offset) => self.base() + CODE_OFFSET + offset,
            Place::Data(offset) => self.base() + DATA_ADDRESS + offset,
            Place::Bss(offset) => self.address(Place::Data(self.stored_data_size() + offset)),
            Place::Tls(value) | Place::Absolute(value) => value,
        }
    }

    pub fn build(&self) -> Vec<u8> {
        let mut file = vec![0; (CODE_OFFSET + self.code_size) as usize];
        file[CODE_OFFSET as usize..][..self.code.len()].copy_from_slice(&self.code);
        let interpreter_offset = file.len() as u32;
        file.extend(self.interpreter.iter().flat_map(|path| path.bytes().chain([0])));
        let interpreter_size = file.len() as u32 - interpreter_offset;
        let dynamic = self.append_tables(&mut file);
        let text_size = file.len() as u32;

        // The kernel maps a program's data, and so needs it at the same place in a page as in the file.
        let is_mapped_by_kernel =
            self.interpreter.is_some() || self.bss_size == xtensa_fdpic_core::abi::STATE_SIZE;
        let data_offset = text_size.next_multiple_of(if is_mapped_by_kernel { PAGE } else { 8 });
        file.resize(data_offset as usize, 0);
        file.extend(&self.data);
        for (offset, target) in &self.pointers {
            file[(data_offset + offset) as usize..][..4]
                .copy_from_slice(&self.address(*target).to_le_bytes());
        }
        let dynamic_offset = self.got_offset() + GOT_SIZE;
        file.resize((data_offset + dynamic_offset) as usize, 0);
        append(&mut file, dynamic.as_flattened());
        file.resize((data_offset + self.stored_data_size()) as usize, 0);

        let in_text = |kind, offset, size, flags, alignment| {
            [kind, offset, self.base() + offset, 0, size, size, flags, alignment]
        };
        let in_data = |kind, offset, stored, size, alignment| {
            [
                kind,
                data_offset + offset,
                self.address(Place::Data(offset)),
                0,
                stored,
                size,
                PF_R | PF_W,
                alignment,
            ]
        };
        let stored = self.stored_data_size();
        let headers: [[u32; 8]; PROGRAM_HEADERS as usize] = [
            in_text(PT_LOAD, 0, text_size, PF_R | PF_X, PAGE),
            in_data(PT_LOAD, 0, stored, stored + self.bss_size, self.data_alignment.unwrap_or(0).max(PAGE)),
            in_data(PT_DYNAMIC, dynamic_offset, self.dynamic_size(), self.dynamic_size(), 4),
            self.tls.as_ref().map_or([0; 8], |tls| {
                in_data(PT_TLS, tls.image_offset, tls.image_size, tls.size, tls.alignment)
            }),
            in_text(
                if interpreter_size == 0 { 0 } else { PT_INTERP },
                interpreter_offset,
                interpreter_size,
                PF_R,
                1,
            ),
            [PT_GNU_STACK, 0, 0, 0, 0, self.stack_size, PF_R | PF_W, 16],
        ];
        let sections = self.append_sections(&mut file);
        let mut start = Vec::new();
        append(&mut start, &self.file_header(sections));
        append(&mut start, headers.as_flattened());
        file[..start.len()].copy_from_slice(&start);
        file
    }

    /// Returns their offset and their number.
    fn append_sections(&self, file: &mut Vec<u8>) -> (u32, u32) {
        let Some(alignment) = self.data_alignment else { return (0, 0) };
        let section = |place, alignment| [0, 1, SHF_ALLOC, self.address(place), 0, 4, 0, 0, alignment, 0];
        let sections = [[0; 10], section(Place::Code(0), 4), section(Place::Data(0), alignment)];
        (append(file, sections.as_flattened()), sections.len() as u32)
    }

    fn file_header(&self, (sections_offset, section_count): (u32, u32)) -> [u32; 13] {
        [
            MAGIC,
            ELFCLASS32 | ELFDATA2LSB << 8 | EV_CURRENT << 16 | ELFOSABI_XTENSA_FDPIC << 24,
            0,
            0,
            if self.is_executable { ET_EXEC } else { ET_DYN } | EM_XTENSA << 16,
            EV_CURRENT,
            if self.interpreter.is_some() { self.address(Place::Code(self.entry)) } else { 0 },
            HEADER_SIZE,
            sections_offset,
            0,
            HEADER_SIZE | 32 << 16,
            PROGRAM_HEADERS | 40 << 16,
            section_count,
        ]
    }

    /// Returns the dynamic section.
    fn append_tables(&self, file: &mut Vec<u8>) -> Vec<[u32; 2]> {
        let mut strings = Strings(vec![0]);
        let mut dynamic: Vec<[u32; 2]> =
            self.names.iter().map(|(tag, name)| [*tag, strings.add(name)]).collect();
        let mut table = |tag: u32, words: &[u32]| dynamic.push([tag, self.base() + append(file, words)]);

        let order = self.symbol_order();
        let symbols: Vec<&Symbol> = order.iter().map(|id| &self.symbols[*id]).collect();
        if self.has_gnu_hash {
            table(DT_GNU_HASH, &self.gnu_table(&symbols));
        } else {
            table(DT_HASH, &self.sysv_table(&symbols));
        }
        let entries = symbols.iter().map(|symbol| self.symbol_entry(symbol, &mut strings));
        table(DT_SYMTAB, [[0; 4]].into_iter().chain(entries).collect::<Vec<_>>().as_flattened());
        if !self.versions.is_empty() || !self.needed_versions.is_empty() {
            table(DT_VERSYM, &self.version_indices(&symbols));
        }
        if !self.versions.is_empty() {
            table(DT_VERDEF, &self.version_definitions(&mut strings));
        }
        if !self.needed_versions.is_empty() {
            table(DT_VERNEED, &self.version_needs(&mut strings));
        }
        table(DT_RELA, &self.relocation_entries(&order));
        table(DT_STRTAB, &[]);
        file.extend(&strings.0);

        dynamic.extend([
            [DT_STRSZ, strings.0.len() as u32],
            [DT_SYMENT, 16],
            [DT_RELASZ, self.relocations.len() as u32 * 12],
            [DT_RELAENT, 12],
            [DT_PLTGOT, self.address(Place::Data(self.got_offset()))],
        ]);
        dynamic.extend(self.interpreter.as_ref().map(|_| [DT_DEBUG, 0]));
        dynamic.extend(self.tags.iter().map(|(tag, value)| [*tag, self.address(*value)]));
        dynamic
    }

    fn symbol_entry(&self, symbol: &Symbol, strings: &mut Strings) -> [u32; 4] {
        let section = match symbol.place {
            Place::Undefined => SHN_UNDEF,
            Place::Absolute(_) => SHN_ABS,
            _ => 1,
        };
        let attributes = symbol.kind | symbol.binding << 4 | symbol.visibility << 8 | section << 16;
        [strings.add(&symbol.name), self.address(symbol.place), symbol.size, attributes]
    }

    fn relocation_entries(&self, order: &[usize]) -> Vec<u32> {
        let mut indices = vec![0; order.len()];
        (1..).zip(order).for_each(|(index, id)| indices[*id] = index);
        let entries = self.relocations.iter().flat_map(|relocation| {
            let index: u32 = relocation.symbol.map_or(0, |id| indices[id]);
            [self.address(relocation.place), index << 8 | relocation.kind, relocation.addend]
        });
        entries.collect()
    }
}
