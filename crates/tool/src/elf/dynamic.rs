//! The dynamic section, and the tables that it leads to. None of this needs section headers.

use std::ffi::CStr;
use std::ops::Range;

use anyhow::{Result, ensure};
use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, Rela32, Sym32};
use object::pod::{slice_from_all_bytes, slice_from_bytes};
use object::read::elf::{Dyn, FileHeader, GnuHashTable, HashTable, ProgramHeader};

use super::headers::{loadable, segments};

/// Stands where `pack --prune` has taken DT_HASH away. Its value is the version of that change, 1.
pub const DT_PRUNED_HASH: u32 = 0x6fd9_1c10;
const ENTRY_SIZE: usize = 8;
/// The tags of a table's address and of its size in bytes.
const SIZED_TABLES: [(u32, u32); 3] =
    [(elf::DT_STRTAB, elf::DT_STRSZ), (elf::DT_RELA, elf::DT_RELASZ), (elf::DT_JMPREL, elf::DT_PLTRELSZ)];

type Header = FileHeader32<LE>;

/// Tags and values, the spare ones included. `sstrip -z` may have cut zeros off the last.
pub(super) fn entries<Elf: FileHeader>(
    segments: &[Elf::ProgramHeader],
    order: Elf::Endian,
    file: &[u8],
) -> Vec<(u64, u64)> {
    let segment = segments.iter().find(|segment| segment.p_type(order) == elf::PT_DYNAMIC);
    let (offset, size) = segment.map(|segment| segment.file_range(order)).unwrap_or_default();
    let rest = file.get(offset as usize..).unwrap_or_default();
    let mut bytes = rest[..rest.len().min(size as usize)].to_vec();
    bytes.resize(bytes.len().next_multiple_of(size_of::<Elf::Dyn>()), 0);
    let entries = slice_from_all_bytes::<Elf::Dyn>(&bytes).unwrap_or_default();
    entries.iter().map(|entry| (entry.d_tag(order).into(), entry.d_val(order).into())).collect()
}

/// That of an Xtensa FDPIC file. It is empty if there is none.
pub struct Dynamic<'a> {
    file: &'a [u8],
    entries: Vec<(u64, u64)>,
}

impl<'a> Dynamic<'a> {
    pub fn of(file: &'a [u8]) -> Self {
        Self { file, entries: entries::<Header>(segments(file), LE, file) }
    }

    fn used(&self) -> &[(u64, u64)] {
        self.entries.split(|entry| entry.0 == u64::from(elf::DT_NULL)).next().unwrap_or_default()
    }

    pub fn tag(&self, wanted: u32) -> Option<u32> {
        self.used().iter().find(|entry| entry.0 == u64::from(wanted)).map(|entry| entry.1 as u32)
    }

    /// The rest of the file from a link-time address, since a table may run past the end of its segment.
    fn bytes_at(&self, address: u32) -> Option<&'a [u8]> {
        let segment = loadable(self.file)
            .filter(|each| each.p_vaddr(LE) <= address)
            .max_by_key(|each| each.p_vaddr(LE))?;
        self.file.get(segment.p_offset(LE) as usize + (address - segment.p_vaddr(LE)) as usize..)
    }

    fn table(&self, tag: u32) -> Option<&'a [u8]> {
        self.bytes_at(self.tag(tag)?)
    }

    pub fn string(&self, offset: u32) -> Option<&'a [u8]> {
        let rest = self.table(elf::DT_STRTAB)?.get(offset as usize..)?;
        Some(CStr::from_bytes_until_nul(rest).map_or(rest, CStr::to_bytes))
    }

    pub fn soname(&self) -> Option<&'a [u8]> {
        self.string(self.tag(elf::DT_SONAME)?)
    }

    pub fn needed(&self) -> impl Iterator<Item = &'a [u8]> {
        let entries = self.used().iter().filter(|entry| entry.0 == u64::from(elf::DT_NEEDED));
        entries.filter_map(|entry| self.string(entry.1 as u32))
    }

    /// Where in the file the entry with a tag is.
    pub fn offset_of(&self, tag: u32) -> Option<usize> {
        let section = segments(self.file).iter().find(|segment| segment.p_type(LE) == elf::PT_DYNAMIC)?;
        let index = self.used().iter().position(|entry| entry.0 == u64::from(tag))?;
        Some(section.p_offset(LE) as usize + index * ENTRY_SIZE)
    }

    /// Only the hash table says how many there are.
    pub fn symbols(&self) -> &'a [Sym32<LE>] {
        let by_sysv =
            || Some(HashTable::<Header>::parse(LE, self.table(elf::DT_HASH)?).ok()?.symbol_table_length());
        let by_gnu =
            || GnuHashTable::<Header>::parse(LE, self.table(elf::DT_GNU_HASH)?).ok()?.symbol_table_length(LE);
        let read = || {
            Some(slice_from_bytes(self.table(elf::DT_SYMTAB)?, by_sysv().or_else(by_gnu)? as usize).ok()?.0)
        };
        read().unwrap_or_default()
    }

    /// By its index, which may be one that a GNU hash table does not count.
    pub fn symbol(&self, index: u32) -> Option<&'a Sym32<LE>> {
        let entry = self.table(elf::DT_SYMTAB)?.get(index as usize * size_of::<Sym32<LE>>()..)?;
        Some(object::pod::from_bytes(entry).ok()?.0)
    }

    pub fn relocations(&self) -> &'a [Rela32<LE>] {
        let count = self.tag(elf::DT_RELASZ).unwrap_or(0) as usize / size_of::<Rela32<LE>>();
        self.table(elf::DT_RELA).and_then(|table| slice_from_bytes(table, count).ok()).map_or(&[], |it| it.0)
    }

    /// The link-time addresses of the tables that patchelf may move.
    pub fn tables(&self) -> Vec<Range<u64>> {
        let count = self.symbols().len() as u64;
        let words = |tag: u32| {
            let (words, _) = slice_from_bytes::<object::U32<LE>>(self.table(tag)?, 3).ok()?;
            Some([0, 1, 2].map(|index| u64::from(words[index].get(LE))))
        };
        let sizes = [
            (elf::DT_SYMTAB, Some(count * size_of::<Sym32<LE>>() as u64)),
            (elf::DT_VERSYM, Some(count * 2)),
            (elf::DT_HASH, words(elf::DT_HASH).map(|[buckets, chains, _]| 4 * (2 + buckets + chains))),
            (
                elf::DT_GNU_HASH,
                words(elf::DT_GNU_HASH)
                    .map(|[buckets, first, bloom]| 4 * (4 + bloom + buckets + count.saturating_sub(first))),
            ),
        ];
        let stated = SIZED_TABLES.map(|(table, size)| (table, self.tag(size).map(u64::from)));
        let range = |(tag, size): (u32, Option<u64>)| {
            let start = u64::from(self.tag(tag)?);
            Some(start..start + size?)
        };
        sizes.into_iter().chain(stated).filter_map(range).collect()
    }
}

/// Changes or adds all of the entries, or else none. The section still ends in DT_NULL.
pub fn set_tags(file: &mut [u8], tags: &[(u32, u32)]) -> Result<()> {
    let dynamic = Dynamic::of(file);
    let used = dynamic.used().len();
    let zeros = dynamic.entries[used..].iter().take_while(|entry| entry.0 == u64::from(elf::DT_NULL)).count();
    let mut spare = used..used + zeros.saturating_sub(1);
    let index_of = |(tag, _): &(u32, u32)| {
        dynamic.used().iter().position(|entry| entry.0 == u64::from(*tag)).or_else(|| spare.next())
    };
    let section = segments(file).iter().find(|segment| segment.p_type(LE) == elf::PT_DYNAMIC);
    let start = section.map_or(0, |segment| segment.p_offset(LE) as usize);
    let offsets = tags.iter().map_while(index_of).map(|index| start + index * ENTRY_SIZE);
    let offsets: Vec<usize> = offsets.filter(|offset| offset + ENTRY_SIZE <= file.len()).collect();
    ensure!(offsets.len() == tags.len(), "its dynamic section has no spare entries");
    for (offset, (tag, value)) in offsets.into_iter().zip(tags) {
        file[offset..][..ENTRY_SIZE].copy_from_slice([tag.to_le_bytes(), value.to_le_bytes()].as_flattened());
    }
    Ok(())
}
