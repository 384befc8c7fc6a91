//! What lies at an address of the emulator's flash.

use std::ops::Range;

use anyhow::Result;
use object::{Object, ObjectSegment, ObjectSymbol, SymbolKind};
use xtensa_fdpic_image::flash::Flash;

use crate::elf::Kind;
use crate::emulator::FLASH_START;
use crate::rootfs::Rootfs;
use crate::survey::{ElfFile, Survey};

pub struct Places {
    modules: Vec<Module>,
    partitions: Vec<(Range<u32>, String)>,
}

/// An ELF file that runs in place.
pub struct Module {
    pub name: String,
    pub is_loader: bool,
    pub addresses: Range<u32>,
    /// Its exported functions, and their offsets in the file.
    functions: Vec<(Range<u32>, String)>,
}

impl Places {
    pub fn new(root: &Rootfs, flash: Vec<u8>) -> Result<Self> {
        let modules = Survey::of(root).elf_files.iter().filter_map(|elf| Module::find(elf, &flash)).collect();
        let address = |offset: usize| FLASH_START + offset as u32;
        let flash = Flash::from_dump(flash)?;
        let partitions = flash.partitions().iter();
        let partitions =
            partitions.map(|it| (address(it.offset)..address(it.offset + it.size), it.name.clone()));
        Ok(Self { modules, partitions: partitions.collect() })
    }

    pub fn module_at(&self, address: u32) -> Option<&Module> {
        self.modules.iter().find(|module| module.addresses.contains(&address))
    }

    /// From the first module to the last.
    pub fn of_modules(&self) -> Range<u32> {
        let all = || self.modules.iter().map(|module| &module.addresses);
        all().map(|it| it.start).min().unwrap_or(0)..all().map(|it| it.end).max().unwrap_or(0)
    }

    /// The file, or else the partition.
    pub fn name_of(&self, address: u32) -> String {
        let partition = self.partitions.iter().find(|(addresses, _)| addresses.contains(&address));
        match (self.module_at(address), partition) {
            (Some(module), _) => module.name.clone(),
            (None, Some((_, name))) => format!("the partition {name}"),
            (None, None) => "RAM".into(),
        }
    }
}

impl Module {
    fn find(elf: &ElfFile, flash: &[u8]) -> Option<Self> {
        let (name, bytes, is_loader) =
            (elf.file.path().display().to_string(), &*elf.contents, elf.kind == Kind::Loader);
        let file = object::File::parse(bytes).ok()?;
        // Only its text lies in one piece in flash, and the next file's follows at once.
        let (base, size) = file.segments().next().map(|text| (text.address(), text.size() as u32))?;
        let first_page = bytes.chunks(4096).next()?;
        let page = flash.chunks(4096).position(|page| page.starts_with(first_page))?;
        let start = FLASH_START + page as u32 * 4096;
        let exported = file.dynamic_symbols().filter(|symbol| symbol.kind() == SymbolKind::Text);
        let functions = exported.filter_map(|symbol| {
            let offset = symbol.address().checked_sub(base)? as u32;
            Some((offset..offset + symbol.size() as u32, symbol.name().ok()?.to_owned()))
        });
        Some(Self {
            name,
            is_loader,
            addresses: start..start.saturating_add(size),
            functions: functions.collect(),
        })
    }

    pub fn describe(&self, address: u32) -> String {
        let offset = address - self.addresses.start;
        let function = self.functions.iter().find(|(range, _)| range.contains(&offset));
        format!("{}+{offset:#x} {}", self.name, function.map_or("", |(_, name)| name))
    }
}
