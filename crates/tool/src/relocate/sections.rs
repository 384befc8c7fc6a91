//! The sections that matter to custom relocations, in an ELF file of any class, byte order and machine.

use anyhow::{Context, Result, bail, ensure};
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, SectionHeader};
use object::{Endianness, FileKind};

const ENTRIES: &[u8] = b".customreloc";
const INSTRUCTIONS: &[u8] = b".cusrelocinfo";

#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub index: usize,
    pub address: u64,
    /// In the file.
    pub offset: usize,
    pub bytes: &'a [u8],
}

impl Section<'_> {
    /// How far into the section an address is.
    pub fn find(&self, address: u64) -> Option<usize> {
        usize::try_from(address.checked_sub(self.address)?).ok().filter(|inside| *inside < self.bytes.len())
    }
}

#[derive(Default)]
pub struct Sections<'a> {
    pub is_object_file: bool,
    pub entries: Vec<Section<'a>>,
    instructions: Vec<Section<'a>>,
    /// Those whose bytes end up in the machine's memory.
    pub memory: Vec<Section<'a>>,
}

/// Whether a section of entries can be found. Damage elsewhere in the section headers does not matter.
pub fn has_entries(file: &[u8]) -> bool {
    fn in_class<Elf: FileHeader<Endian = Endianness>>(file: &[u8]) -> object::Result<bool> {
        let header = Elf::parse(file)?;
        let endian = header.endian()?;
        Ok(header.sections(endian, file)?.section_by_name(endian, ENTRIES).is_some())
    }
    in_class::<FileHeader32<Endianness>>(file).or_else(|_| in_class::<FileHeader64<Endianness>>(file))
        == Ok(true)
}

impl<'a> Sections<'a> {
    pub fn read(file: &'a [u8]) -> Result<Self> {
        ensure!(file.starts_with(&elf::ELFMAG), "not an ELF file");
        match FileKind::parse(file) {
            Ok(FileKind::Elf64) => Self::read_class::<FileHeader64<Endianness>>(file),
            _ => Self::read_class::<FileHeader32<Endianness>>(file),
        }
        .context("its ELF headers are damaged")
    }

    fn read_class<Elf: FileHeader<Endian = Endianness>>(file: &'a [u8]) -> object::Result<Self> {
        let header = Elf::parse(file)?;
        let endian = header.endian()?;
        let table = header.sections(endian, file)?;
        let mut sections = Self { is_object_file: header.e_type(endian) == elf::ET_REL, ..Self::default() };
        for (index, section) in table.enumerate() {
            let is_memory = section.sh_flags(endian).into() & u64::from(elf::SHF_ALLOC) != 0;
            let name = table.section_name(endian, section)?;
            let list = match name {
                ENTRIES => &mut sections.entries,
                INSTRUCTIONS => &mut sections.instructions,
                _ if is_memory => &mut sections.memory,
                _ => continue,
            };
            let (address, offset): (u64, u64) =
                (section.sh_addr(endian).into(), section.sh_offset(endian).into());
            let bytes = match section.data(endian, file) {
                // `sstrip -z` cuts the zeros off the last one.
                Err(_) if name != ENTRIES && name != INSTRUCTIONS => {
                    file.get(offset as usize..).unwrap_or_default()
                }
                bytes => bytes?,
            };
            list.push(Section { index: index.0, address, offset: offset as usize, bytes });
        }
        Ok(sections)
    }

    /// The instruction at an address, without its NUL.
    pub fn instruction(&self, address: u64) -> Result<&'a [u8]> {
        let [section] = self.instructions[..] else {
            bail!("the file must have one .cusrelocinfo section, but has {}", self.instructions.len())
        };
        let start = section
            .find(address)
            .with_context(|| format!("its instruction's address {address:#x} is not in .cusrelocinfo"))?;
        let rest = &section.bytes[start..];
        let length =
            rest.iter().position(|byte| *byte == 0).context("its instruction does not end in a NUL")?;
        Ok(&rest[..length])
    }
}
