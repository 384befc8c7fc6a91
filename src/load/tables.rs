//! Having `elf` read a file's tables, with the memory that it needs for that.

use xtensa_fdpic_abi::elf::FileHeader;

use super::image::{Image, Owns};
use crate::addr::{Addr, LinkAddr, NonNull};
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::Result;
use crate::elf::Flags;
use crate::elf::constants::{DT_STRSZ, DT_STRTAB};
use crate::elf::header::{Header, Places};
use crate::elf::segment::Segment;
use crate::elf::tags::Tags;
use crate::handles::Str;
use crate::libc::uclibc::names;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::{Held, Mode, Traits};
use crate::support::Array;
use crate::texts::Text;

impl<P: Platform> Image<P> {
    /// Makes room for the segments and the load map, in one block, and reads the program headers at `table`.
    pub(super) fn read_program_headers(
        self,
        held: Held,
        table: Addr,
        header: &Header,
        file_size: u32,
    ) -> Result<Places> {
        self.set_header_count(header.table_count);
        let count = header.count_segments(self.platform, table);
        if count == 0 {
            return Err(self.object.damaged(Text::ProgramHeaders));
        }
        let block = self.object.allocate(held, count * Segment::<P>::SIZE + LoadMap::<P>::size(count))?;
        self.elf().keep_segments_at(block.get(), count);
        self.set_load_map(LoadMap::make(self.platform, self.elf().segments_end(), count));
        self.elf().read_program_headers(table, header, file_size)
    }

    /// The same for a file that the kernel has mapped. Its load map stays the object's, since ptrace reports that.
    pub fn read_mapped_headers(self, held: Held, map: LoadMap<P>) -> Result<Places> {
        let damaged = || self.object.damaged(Text::ProgramHeaders);
        let (start, size) = (map.entry(0).run_at(), map.entry(0).size());
        if size < FileHeader::BYTES || !start.is_aligned(4) {
            return Err(damaged());
        }
        let header = Header::read(self.object, start, size)?;
        self.set_headers(header.table_within(start, size).ok_or_else(damaged)?);
        let places = self.read_program_headers(held, self.headers(), &header, u32::MAX)?;
        if self.own_load_map().count() != map.count() {
            return Err(damaged());
        }
        for (index, segment) in (0..).zip(self.elf().segments()) {
            let entry = map.entry(index);
            if segment.size() != entry.size() || segment.linked_at() != entry.linked_at() {
                return Err(damaged());
            }
            segment.put_at(entry.run_at());
        }
        self.set_load_map(map);
        Ok(places)
    }

    /// Finds every table that the object will need, once its segments are in memory.
    pub fn read_dynamic(self, held: Held, places: &Places) -> Result<()> {
        let (object, elf, mut tags) = (self.object, self.elf(), Tags::none());
        elf.read_tags(places, &mut tags)?;
        self.platform.observe_file(object);
        if elf.is(Flags::NO_OPEN) && object.linker().is(Mode::RUNNING) {
            return Err(object.fail(Text::NoOpen));
        }
        let (linked, size) = (tags.address(DT_STRTAB), tags.get(DT_STRSZ));
        let strings = self.lasting_strings(held, linked, size, Text::StringTable)?;
        if Some(strings) != elf.bytes(linked, size) {
            self.own(Owns::STRINGS);
        }
        elf.read_tables(places, &tags, strings.get())?;
        if elf.version_count() != 0 {
            elf.name_versions(&tags, object.allocate(held, elf.version_count() * 4)?.get())?;
        }
        if elf.is(Flags::NO_DELETE) {
            object.acquire(held, Traits::NO_DELETE);
        }
        if let Some(soname) = elf.soname() {
            object.acquire(held, names::traits_of(soname));
        }
        self.list_needed(held)?;
        self.claim_got(&tags, places.dynamic_size)
    }

    /// Where some strings are, in memory that no relocation can overwrite: patchelf moves strings to a writable
    /// segment, and those are copied to the heap.
    fn lasting_strings(self, held: Held, linked: LinkAddr, size: u32, what: Text) -> Result<NonNull<Addr>> {
        let start = self.elf().string_table(linked, size, what)?;
        if self.elf().writable(linked, size).is_none() {
            return Ok(start);
        }
        let copy = self.object.allocate(held, size)?.get();
        self.platform.put_copy(copy, start.get(), size);
        Ok(P::known(copy.into()))
    }

    /// The loader's path, as a program states it.
    pub fn interpreter(self, held: Held, places: &Places) -> Result<Str<P>> {
        let strings =
            self.lasting_strings(held, places.interpreter, places.interpreter_size, Text::ProgramHeaders)?;
        Ok(Str::new(self.platform, strings.get()))
    }

    fn list_needed(self, held: Held) -> Result<()> {
        let count = self.elf().library_count();
        if count != 0 {
            self.set_needed_list(self.object.allocate(held, count * 4)?.get());
            self.set_needed_count(count);
        }
        self.elf().name_libraries(|index, name| self.needed_names().cell(index).set(name))
    }

    /// The entries of the list that have not been replaced by objects yet.
    pub(super) fn needed_names(self) -> Array<P, Str<P>> {
        Array::at(self.platform, self.needed_list(), 0)
    }
}
