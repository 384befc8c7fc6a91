//! The dynamic section. It is read once, before any relocation could change it.

use core::num::NonZeroU32;

use super::constants::*;
use super::{Places, gnu_hash};
use crate::linker::Mode;
use crate::support::{Array, Word};
use crate::{Object, Platform, Result, State, Str, Text};

const ENTRY_SIZE: u32 = 8;
const RELOCATION_SIZE: u32 = 12;
/// The loader's words at the start of the GOT.
const GOT_RESERVED: u32 = 16;

/// Tags below this are their own index in [`Tags`]; the GNU ones are given the unused indices after them.
const STANDARD_TAGS: u32 = 36;

/// The last value of each tag that matters; 0 if it is absent. Tags that count by being there, and names,
/// which may be at offset 0, hold their value plus 1.
pub struct Tags([u32; STANDARD_TAGS as usize + 17]);

impl Tags {
    #[inline(always)]
    fn index(tag: u32) -> usize {
        (match tag {
            0..STANDARD_TAGS => tag,
            DT_VERSYM..=0x6fff_ffff => tag - DT_VERSYM + STANDARD_TAGS,
            DT_GNU_HASH => STANDARD_TAGS + 16,
            _ => DT_NULL,
        }) as usize
    }

    #[inline(always)]
    pub fn get(&self, tag: u32) -> u32 {
        self.0.get(Self::index(tag)).copied().unwrap_or(0)
    }
}

impl<P: Platform> Object<P> {
    /// Finds every table that the object will need, once its segments are in memory.
    #[inline(never)]
    pub(crate) fn read_dynamic(self, places: &Places) -> Result<()> {
        self.set_dynamic(self.table(places.dynamic, places.dynamic_size, Text::DynamicSection)?);
        let mut tags = Tags([0; _]);
        let needed = self.collect_tags(places.dynamic_size, &mut tags)?;
        self.read_flags(&tags)?;
        self.read_strings(&tags)?;
        self.read_names(&tags, needed)?;
        self.read_symbol_tables(&tags)?;
        self.read_versions(&tags)?;
        self.read_relocation_tables(&tags)?;
        self.read_initialisers(&tags)?;
        if self.tls_image_size() != 0 {
            let image = self.bytes(places.tls_image, self.tls_image_size());
            self.set_tls_image(image.ok_or_else(|| self.damaged(Text::TlsSegment))?.get());
        }
        self.claim_got(tags.get(DT_PLTGOT), places.dynamic_size)
    }

    /// Returns the number of libraries that it names, and counts the filtees among them.
    #[inline(never)]
    fn collect_tags(self, size: u32, tags: &mut Tags) -> Result<u32> {
        const PLUS_ONE: u32 = 1 << DT_SONAME
            | 1 << DT_RPATH
            | 1 << DT_RUNPATH
            | 1 << DT_SYMBOLIC
            | 1 << DT_TEXTREL
            | 1 << DT_BIND_NOW;
        let (mut entry, mut needed) = (self.dynamic(), 0);
        let end = entry + (size & !(ENTRY_SIZE - 1));
        while entry != end {
            let (tag, mut value) = (self.platform.load_whole(entry), self.platform.load_whole(entry + 4));
            if tag == DT_NULL {
                return Ok(needed);
            } else if tag == DT_NEEDED {
                needed += 1;
            } else if tag < 32 {
                value = value.wrapping_add(PLUS_ONE >> tag & 1);
            } else if tag | (DT_FILTER ^ DT_AUXILIARY) == DT_FILTER {
                needed += 1;
                self.set_filtee_count(self.filtee_count() + 1);
                self.mark(State::FILTER);
            }
            if let Some(slot) = tags.0.get_mut(Tags::index(tag)) {
                *slot = value;
            }
            entry += ENTRY_SIZE;
        }
        Err(self.damaged(Text::DynamicSection))
    }

    /// The address of the value of the next `tag`, from the entry at `from`. Only valid before relocation.
    #[inline(never)]
    pub(crate) fn find_tag(self, mut from: u32, tag: u32) -> Option<NonZeroU32> {
        loop {
            match self.platform.load_whole(from) {
                DT_NULL => return None,
                found if found == tag => return NonZeroU32::new(from + 4),
                _ => from += ENTRY_SIZE,
            }
        }
    }

    /// Whether an entry of [`Object::needed`] may be absent. Only valid before relocation.
    #[cold]
    #[inline(never)]
    pub(crate) fn is_auxiliary(self, index: u32) -> bool {
        (0..=index)
            .try_fold(self.dynamic(), |from, _| Some(self.find_tag(from, DT_AUXILIARY)?.get() + 4))
            .is_some()
    }

    fn read_flags(self, tags: &Tags) -> Result<()> {
        let (flags, more_flags) = (tags.get(DT_FLAGS), tags.get(DT_FLAGS_1));
        if tags.get(DT_TEXTREL) | flags & DF_TEXTREL != 0 {
            return Err(self.fail(Text::TextRelocations));
        } else if more_flags & DF_1_NOOPEN != 0 && self.linker().is(Mode::RUNNING) {
            return Err(self.fail(Text::NoOpen));
        }
        if tags.get(DT_SYMBOLIC) | flags & DF_SYMBOLIC != 0 {
            self.mark(State::SYMBOLIC);
        }
        if tags.get(DT_BIND_NOW) | flags & DF_BIND_NOW | more_flags & DF_1_NOW != 0 {
            self.mark(State::BIND_NOW);
        }
        if more_flags & DF_1_NODELETE != 0 {
            self.mark(State::NO_DELETE);
        }
        Ok(())
    }

    fn read_strings(self, tags: &Tags) -> Result<()> {
        let (link_address, size) = (tags.get(DT_STRTAB), tags.get(DT_STRSZ));
        let strings = self.lasting_strings(link_address, size, Text::StringTable)?;
        if Some(strings) != self.bytes(link_address, size) {
            self.mark(State::OWNS_STRINGS);
        }
        self.set_strings(strings.get());
        self.set_strings_size(size);
        Ok(())
    }

    /// Where some strings are. Each ends within the range, because that ends in a terminator that cannot be
    /// overwritten: patchelf moves strings to a writable segment, and those are copied to the heap.
    #[inline(never)]
    pub(crate) fn lasting_strings(self, link_address: u32, size: u32, what: Text) -> Result<NonZeroU32> {
        let start = match self.bytes(link_address, size) {
            Some(start) if size != 0 && Str::at(self.platform, start.get() + size - 1).is_empty() => start,
            _ => return Err(self.damaged_table(link_address, size, what)),
        };
        if self.writable(link_address, size).is_none() {
            return Ok(start);
        }
        let copy = self.allocate(size)?;
        self.platform.copy(copy.get(), start.get(), size);
        Ok(copy)
    }

    #[inline(never)]
    pub(crate) fn string(self, offset: u32) -> Result<Str<P>> {
        if offset >= self.strings_size() {
            return Err(self.damaged(Text::StringTable));
        }
        Ok(Str::at(self.platform, self.strings() + offset))
    }

    fn read_names(self, tags: &Tags, needed: u32) -> Result<()> {
        if let Some(offset) = tags.get(DT_SONAME).checked_sub(1) {
            let soname = self.string(offset)?;
            self.set_soname(Some(soname));
            self.set_soname_hash(gnu_hash(soname).0);
            if soname.after(Text::LibcName).is_some() || soname.after(Text::LibdlName).is_some() {
                self.mark(State::LIBC);
            } else if soname.after(Text::LibstdcxxName).is_some() {
                // It leaks each time that it starts, and leaves callbacks in libc. glibc never unloads it either.
                self.mark(State::NO_DELETE);
            }
        }
        let mut search_path = tags.get(DT_RUNPATH);
        if search_path != 0 {
            self.mark(State::RUN_PATH);
        } else {
            search_path = tags.get(DT_RPATH);
        }
        if let Some(offset) = search_path.checked_sub(1) {
            self.set_search_path(Some(self.string(offset)?));
        }

        if needed != 0 {
            self.set_needed_list(self.allocate(needed * 4)?.get());
            self.set_needed_count(needed);
        }
        let names: Array<P, u32> = Array::at(self.platform, self.needed_list(), needed);
        let (mut from, mut tag) =
            (self.dynamic(), if self.is(State::FILTER) { DT_AUXILIARY } else { DT_NEEDED });
        for index in 0..needed {
            let value = loop {
                match self.find_tag(from, tag) {
                    Some(value) => break value.get(),
                    None if tag == DT_NEEDED => return Err(self.damaged(Text::DynamicSection)),
                    None => {
                        (from, tag) =
                            (self.dynamic(), if tag == DT_AUXILIARY { DT_FILTER } else { DT_NEEDED })
                    }
                }
            };
            let name = self.string(self.platform.load_whole(value))?;
            if name.is_empty() {
                return Err(self.damaged(Text::StringTable));
            }
            names.cell(index).set(name.to_word());
            from = value + 4;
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
            return Err(self.damaged(Text::RelocationTable));
        }
        self.set_relocations(self.table(tags.get(DT_RELA), size, Text::RelocationTable)?);
        self.set_relocations_end(self.relocations() + size);
        // Some linkers count the second table in the size of the first.
        if tags.get(DT_JMPREL).wrapping_sub(tags.get(DT_RELA)) >= size {
            self.set_more_relocations(self.table(tags.get(DT_JMPREL), more_size, Text::RelocationTable)?);
            self.set_more_relocations_end(self.more_relocations() + more_size);
        }
        Ok(())
    }

    fn read_initialisers(self, tags: &Tags) -> Result<()> {
        // Only the program's counts, and it is the last object to be read before the chain starts.
        if self.linker().last().is_none() {
            let size = tags.get(DT_PREINIT_ARRAYSZ) & !3;
            self.linker().set_preinit_array(self.table(
                tags.get(DT_PREINIT_ARRAY),
                size,
                Text::Initialisers,
            )?);
            self.linker().set_preinit_array_size(size);
        }
        self.set_init(self.initialiser(tags.get(DT_INIT))?);
        self.set_fini(self.initialiser(tags.get(DT_FINI))?);
        self.set_init_array_size(tags.get(DT_INIT_ARRAYSZ) & !3);
        self.set_init_array(self.table(
            tags.get(DT_INIT_ARRAY),
            self.init_array_size(),
            Text::Initialisers,
        )?);
        self.set_fini_array_size(tags.get(DT_FINI_ARRAYSZ) & !3);
        self.set_fini_array(self.table(
            tags.get(DT_FINI_ARRAY),
            self.fini_array_size(),
            Text::Initialisers,
        )?);
        Ok(())
    }

    #[inline(never)]
    fn initialiser(self, link_address: u32) -> Result<u32> {
        if link_address == 0 {
            return Ok(0);
        }
        let address = self.translate(link_address);
        if self.has_code_at(address) { Ok(address) } else { Err(self.damaged(Text::Initialisers)) }
    }

    /// Fills the loader's words of the GOT.
    fn claim_got(self, link_address: u32, dynamic_size: u32) -> Result<()> {
        let got = self.writable(link_address, GOT_RESERVED).map_or(0, |got| got.get());
        let over_dynamic = got + GOT_RESERVED > self.dynamic() && got < self.dynamic() + dynamic_size;
        if link_address == 0 || got == 0 || got & 3 != 0 || over_dynamic {
            return Err(self.damaged(Text::Got));
        }
        self.set_got(got);
        self.platform.store(got + 8, self.address());
        // Some objects with the old numbering find their text through the fourth word. In an ET_EXEC from a newer
        // linker it holds a section's address instead, which .rofixup will translate.
        if !self.is(State::EXECUTABLE) || self.platform.load(got + 12) == 0 {
            let text = self.segment_at(self.first_segment());
            self.platform.store(got + 12, text.start().wrapping_sub(text.link_address()));
        }
        Ok(())
    }
}
