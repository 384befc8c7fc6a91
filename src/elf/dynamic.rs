//! The dynamic section. It is read once, before any relocation could change it.

use xtensa_fdpic_abi::elf::Tagged;

use super::constants::*;
use super::file::{Elf, Flags};
use super::header::Places;
use super::relocation::{RELOCATION_SIZE, Relocation, Relocations};
use super::tags::Tags;
use crate::addr::{Addr, LinkAddr, NonNull};
use crate::diagnostics::Result;
use crate::handles::Str;
use crate::memory::{Anywhere, Memory};
use crate::platform::Platform;
use crate::texts::Text;

/// An array of initialisers or finalisers.
#[derive(Clone, Copy)]
pub struct Functions {
    pub start: Addr,
    pub size: u32,
}

impl<P: Platform> Elf<P> {
    /// The first step once the segments are in memory.
    pub fn read_tags(self, places: &Places, tags: &mut Tags) -> Result<()> {
        self.set_dynamic(self.table(places.dynamic, places.dynamic_size, Text::DynamicSection)?);
        self.collect_tags(places.dynamic_size, tags)?;
        self.read_flags(tags)
    }

    /// The second step. `strings` are those of DT_STRTAB, somewhere that no relocation can reach.
    pub fn read_tables(self, places: &Places, tags: &Tags, strings: Addr) -> Result<()> {
        // First, so that whoever made a copy can find it after a failure.
        self.set_strings(strings);
        self.set_strings_size(tags.get(DT_STRSZ));
        self.read_names(tags)?;
        self.read_symbol_tables(tags)?;
        self.count_versions(tags)?;
        self.read_relocation_tables(tags)?;
        self.read_initialisers(tags)?;
        if self.tls_image_size() != 0 {
            let image = self.bytes(places.tls_image, self.tls_image_size());
            self.set_tls_image(image.ok_or_else(|| self.object.damaged(Text::TlsSegment))?.get());
        }
        Ok(())
    }

    fn collect_tags(self, size: u32, tags: &mut Tags) -> Result<()> {
        const PLUS_ONE: u32 = 1 << DT_SONAME
            | 1 << DT_RPATH
            | 1 << DT_RUNPATH
            | 1 << DT_SYMBOLIC
            | 1 << DT_TEXTREL
            | 1 << DT_BIND_NOW;
        let mut needed = 0;
        for entry in
            (Tagged { memory: Anywhere(self.platform), at: self.dynamic() }).take(size / Tagged::BYTES)
        {
            let (tag, mut value) = (entry.tag(), entry.value());
            if tag == DT_NULL {
                self.set_library_count(needed + self.filtee_count());
                return Ok(());
            } else if tag == DT_NEEDED {
                needed += 1;
            } else if tag < 32 {
                value = value.wrapping_add(PLUS_ONE >> tag & 1);
            } else if tag | (DT_FILTER ^ DT_AUXILIARY) == DT_FILTER {
                self.set_filtee_count(self.filtee_count() + 1);
            }
            tags.set(tag, value);
        }
        Err(self.object.damaged(Text::DynamicSection))
    }

    /// The address of the value of the next `tag`, from the entry at `from`. Only valid before relocation.
    pub fn find_tag(self, from: Addr, tag: u32) -> Option<NonNull<Addr>> {
        Tagged { memory: Anywhere(self.platform), at: from }
            .find(tag)
            .map(|entry| P::known(entry.at + Tagged::VALUE))
    }

    /// The first value of a tag; 0 if it is absent. Only valid before relocation.
    pub fn tag(self, tag: u32) -> u32 {
        self.find_tag(self.dynamic(), tag).map_or(0, |value| self.platform.read(value.get()))
    }

    /// Gives `each` the names in the DT_AUXILIARY, DT_FILTER and DT_NEEDED entries, in that order.
    pub fn name_libraries(self, mut each: impl FnMut(u32, Str<P>)) -> Result<()> {
        let (mut from, mut tag) =
            (self.dynamic(), if self.filtee_count() != 0 { DT_AUXILIARY } else { DT_NEEDED });
        for index in 0..self.library_count() {
            let value = loop {
                match self.find_tag(from, tag) {
                    Some(value) => break value.get(),
                    None if tag == DT_NEEDED => return Err(self.object.damaged(Text::DynamicSection)),
                    None => {
                        (from, tag) =
                            (self.dynamic(), if tag == DT_AUXILIARY { DT_FILTER } else { DT_NEEDED })
                    }
                }
            };
            let name = self.string(self.platform.read(value))?;
            if name.is_empty() {
                return Err(self.object.damaged(Text::StringTable));
            }
            each(index, name);
            from = value + 4;
        }
        Ok(())
    }

    /// Whether one of those libraries may be absent. Only valid before relocation.
    #[cold]
    pub fn is_auxiliary(self, index: u32) -> bool {
        let next = |from, _| Some(self.find_tag(from, DT_AUXILIARY)?.get() + 4);
        index < self.filtee_count() && (0..index + 1).try_fold(self.dynamic(), next).is_some()
    }

    fn read_flags(self, tags: &Tags) -> Result<()> {
        let (flags, more_flags) = (tags.get(DT_FLAGS), tags.get(DT_FLAGS_1));
        if tags.get(DT_TEXTREL) | flags & DF_TEXTREL != 0 {
            return Err(self.object.fail(Text::TextRelocations));
        }
        if tags.get(DT_SYMBOLIC) | flags & DF_SYMBOLIC != 0 {
            self.mark(Flags::SYMBOLIC);
        }
        if tags.get(DT_BIND_NOW) | flags & DF_BIND_NOW | more_flags & DF_1_NOW != 0 {
            self.mark(Flags::BIND_NOW);
        }
        if more_flags & DF_1_NODELETE != 0 {
            self.mark(Flags::NO_DELETE);
        }
        if more_flags & DF_1_NOOPEN != 0 {
            self.mark(Flags::NO_OPEN);
        }
        Ok(())
    }

    pub fn string(self, offset: u32) -> Result<Str<P>> {
        if offset >= self.strings_size() {
            return Err(self.object.damaged(Text::StringTable));
        }
        Ok(Str::new(self.platform, self.strings() + offset))
    }

    fn read_names(self, tags: &Tags) -> Result<()> {
        if let Some(offset) = tags.get(DT_SONAME).checked_sub(1) {
            let soname = self.string(offset)?;
            self.set_soname(Some(soname));
            self.set_soname_hash(super::gnu_hash(soname).0);
        }
        let mut search_path = tags.get(DT_RUNPATH);
        if search_path != 0 {
            self.mark(Flags::RUN_PATH);
        } else {
            search_path = tags.get(DT_RPATH);
        }
        if let Some(offset) = search_path.checked_sub(1) {
            self.set_search_path(Some(self.string(offset)?));
        }
        Ok(())
    }

    fn read_relocation_tables(self, tags: &Tags) -> Result<()> {
        let (size, more_size) = (tags.get(DT_RELASZ), tags.get(DT_PLTRELSZ));
        if tags.get(DT_RELSZ) | tags.get(DT_RELRSZ) != 0
            || (more_size != 0 && tags.get(DT_PLTREL) != DT_RELA)
            || (size != 0 && tags.get(DT_RELAENT) != RELOCATION_SIZE)
            || (size % RELOCATION_SIZE) | (more_size % RELOCATION_SIZE) != 0
        {
            return Err(self.object.damaged(Text::RelocationTable));
        }
        let (first, more) = (tags.address(DT_RELA), tags.address(DT_JMPREL));
        self.set_relocations_start(self.table(first, size, Text::RelocationTable)?);
        self.set_relocations_end(self.relocations_start() + size);
        // Some linkers count the second table in the size of the first.
        if !more.is_within(first, size) {
            self.set_more_relocations_start(self.table(more, more_size, Text::RelocationTable)?);
            self.set_more_relocations_end(self.more_relocations_start() + more_size);
        }
        Ok(())
    }

    pub fn relocations(self) -> Relocations<P> {
        let first = Relocation { platform: self.platform, entry: self.relocations_start() };
        Relocations { first, end: self.relocations_end() }
    }

    pub fn more_relocations(self) -> Relocations<P> {
        let first = Relocation { platform: self.platform, entry: self.more_relocations_start() };
        Relocations { first, end: self.more_relocations_end() }
    }

    fn read_initialisers(self, tags: &Tags) -> Result<()> {
        self.set_init(self.initialiser(tags.address(DT_INIT))?);
        self.set_fini(self.initialiser(tags.address(DT_FINI))?);
        let init = self.functions(tags.address(DT_INIT_ARRAY), tags.get(DT_INIT_ARRAYSZ))?;
        self.set_init_array_start(init.start);
        self.set_init_array_size(init.size);
        let fini = self.functions(tags.address(DT_FINI_ARRAY), tags.get(DT_FINI_ARRAYSZ))?;
        self.set_fini_array_start(fini.start);
        self.set_fini_array_size(fini.size);
        Ok(())
    }

    fn functions(self, address: LinkAddr, size: u32) -> Result<Functions> {
        Ok(Functions { start: self.table(address, size & !3, Text::Initialisers)?, size: size & !3 })
    }

    fn initialiser(self, linked: LinkAddr) -> Result<Addr> {
        if linked.is_null() {
            return Ok(Addr::NULL);
        }
        let code = self.translate(linked);
        if self.has_code_at(code) { Ok(code) } else { Err(self.object.damaged(Text::Initialisers)) }
    }

    pub fn init_array(self) -> Functions {
        Functions { start: self.init_array_start(), size: self.init_array_size() }
    }

    pub fn fini_array(self) -> Functions {
        Functions { start: self.fini_array_start(), size: self.fini_array_size() }
    }

    /// Only a program's counts, so it is not kept. Only valid before relocation.
    pub fn preinit_array(self) -> Result<Functions> {
        self.functions(LinkAddr::new(self.tag(DT_PREINIT_ARRAY)), self.tag(DT_PREINIT_ARRAYSZ))
    }
}
