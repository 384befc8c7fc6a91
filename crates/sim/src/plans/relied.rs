//! The words of a file on which its searches and lookups depend. The loader adds them up before it follows a plan.
//!
//! Each method returns `None` if a table leaves its segment, and the program then gets no plan.

use std::ops::Range;

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_core::elf::constants::*;
use xtensa_fdpic_core::plan::format;
use xtensa_fdpic_core::{Object, limits};

use crate::Process;
use crate::loaded::Loaded;

const SYMBOL_SIZE: u32 = 16;
const HEADER_SIZE: u32 = 32;
/// With more exports than this, adding up their entries and names costs about as much as the lookups that a plan
/// saves. The hashes that the linker has stored then stand for the names.
const MOST_EXPORTS_IN_FULL: u32 = 128;
/// Starting a range costs as much as adding up this many bytes.
const WIDEST_GAP: u32 = 64;
const NAMING_TAGS: [u32; 6] = [DT_NEEDED, DT_SONAME, DT_RPATH, DT_RUNPATH, DT_FILTER, DT_AUXILIARY];

impl Words for &Process {
    fn word(self, at: Addr) -> u32 {
        Process::word(self, at.get())
    }
}

pub struct Relied<'a> {
    pub file: Loaded<'a>,
    /// Link-time addresses.
    ranges: Vec<Range<u32>>,
    symbols: u32,
    strings: Range<u32>,
    versions: u32,
    hashed: Range<u32>,
}

impl<'a> Relied<'a> {
    /// What others rely on: its headers, the names in its dynamic section, its exports and its versions.
    pub fn of(object: Object<&'a Process>) -> Option<Self> {
        let file = Loaded::of(object);
        let (symbols, versions) = (file.tag(DT_SYMTAB), file.tag(DT_VERSYM));
        let strings = file.tag(DT_STRTAB)..file.tag(DT_STRTAB).checked_add(file.tag(DT_STRSZ))?;
        let mut relied = Self { file, ranges: Vec::new(), symbols, strings, versions, hashed: 0..0 };
        relied.add_headers(object)?;
        relied.add_dynamic(object)?;
        relied.add_exports()?;
        relied.add_versions()?;
        Some(relied)
    }

    fn add(&mut self, start: u32, size: u32) -> Option<()> {
        if size != 0 {
            self.file.find(start, size)?;
            self.ranges.push(start..start + size);
        }
        Some(())
    }

    fn word(&self, start: u32, index: u32) -> Option<u32> {
        self.file.word(start.checked_add(index.checked_mul(4)?)?)
    }

    fn add_name(&mut self, offset: u32) -> Option<()> {
        let (table, size) = (self.strings.start, self.strings.len() as u32);
        let (start, _) = self.file.find(table, size).filter(|_| offset < size)?;
        // The loader has seen to it that the table ends in a terminator.
        self.add(table + offset, self.file.process.string(start + offset).len() as u32 + 1)
    }

    fn add_symbol(&mut self, index: u32) -> Option<()> {
        let entry = self.symbols.checked_add(index.checked_mul(SYMBOL_SIZE)?)?;
        self.add(entry, SYMBOL_SIZE)?;
        self.add_name(self.word(entry, 0)?)
    }

    /// The loader's own folder is searched, so the program's name for it counts.
    fn add_headers(&mut self, object: Object<&Process>) -> Option<()> {
        let table = self.file.link_address_of(object.headers())?;
        self.add(table, object.header_count() * HEADER_SIZE)?;
        for header in (0..object.header_count()).map(|index| table + index * HEADER_SIZE) {
            if self.word(header, 0)? == PT_INTERP && object.previous().is_none() {
                self.add(self.word(header, 2)?, self.word(header, 4)?)?;
            }
        }
        Some(())
    }

    fn add_dynamic(&mut self, object: Object<&Process>) -> Option<()> {
        let mut entry = self.file.link_address_of(object.dynamic())?;
        for (tag, value) in self.file.entries() {
            // The loader has filled that one by the time it looks.
            self.add(entry, if tag == DT_DEBUG { 4 } else { 8 })?;
            if NAMING_TAGS.contains(&tag) {
                self.add_name(self.file.process.word(value))?;
            }
            entry += 8;
        }
        self.add(entry, 4)
    }

    fn add_exports(&mut self) -> Option<()> {
        let table = self.file.tag(DT_GNU_HASH);
        if table == 0 {
            let table = self.file.tag(DT_HASH);
            self.hashed = 0..self.word(table, 1)?;
            self.add(table, (2 + self.word(table, 0)? + self.hashed.end) * 4)?;
            return self.hashed.clone().try_for_each(|index| self.add_symbol(index));
        }
        let (bucket_count, first) = (self.word(table, 0)?, self.word(table, 1)?);
        let buckets = table + 16 + self.word(table, 2)? * 4;
        let chains = buckets + bucket_count * 4;
        let mut end =
            (0..bucket_count).try_fold(0, |last, bucket| Some(self.word(buckets, bucket)?.max(last)))?;
        if end != 0 {
            while self.word(chains, end.checked_sub(first)?)? & 1 == 0 {
                end += 1;
            }
            end += 1;
        }
        self.hashed = first..end.max(first);
        self.add(table, 16)?;
        self.add(chains, self.hashed.len() as u32 * 4)?;
        if self.hashed.len() as u32 <= MOST_EXPORTS_IN_FULL {
            self.add(table, chains - table)?;
            self.hashed.clone().try_for_each(|index| self.add_symbol(index))?;
        }
        Some(())
    }

    fn add_versions(&mut self) -> Option<()> {
        if self.versions == 0 {
            return Some(());
        }
        self.add(self.versions, self.hashed.end * 2)?;
        for definition in self.chain(self.file.tag(DT_VERDEF), 4)? {
            let names = definition.wrapping_add(self.word(definition, 3)?);
            self.add(definition, 20)?;
            self.add(names, 4)?;
            self.add_name(self.word(names, 0)?)?;
        }
        for library in self.chain(self.file.tag(DT_VERNEED), 3)? {
            self.add(library, 16)?;
            self.add_name(self.word(library, 1)?)?;
            for need in self.chain(library.wrapping_add(self.word(library, 2)?), 3)? {
                self.add(need, 16)?;
                self.add_name(self.word(need, 2)?)?;
            }
        }
        Some(())
    }

    /// The entries of a list in which one word of each has the distance to the next.
    fn chain(&self, mut entry: u32, link: u32) -> Option<Vec<u32>> {
        let mut entries = Vec::new();
        while entry != 0 && entries.len() as u32 <= 2 * limits::VERSIONS {
            entries.push(entry);
            entry = Some(self.word(entry, link)?)
                .filter(|step| *step != 0)
                .map_or(0, |step| entry.wrapping_add(step));
        }
        Some(entries)
    }

    /// For a relocation that has an answer: its type, its addend, its symbol and what that is called.
    pub fn add_reference(&mut self, relocation: u32, index: u32) -> Option<()> {
        self.add(relocation + 4, 8)?;
        if self.versions != 0 {
            self.add(self.versions + index * 2, 2)?;
        }
        if self.hashed.contains(&index) { Some(()) } else { self.add_symbol(index) }
    }

    /// Few ranges that start on words, each as its start and its size, and their sum.
    pub fn finish(mut self) -> Option<(Vec<[u32; 2]>, u32)> {
        self.ranges.sort_by_key(|range| range.start);
        let mut joined = Vec::<Range<u32>>::new();
        for range in self.ranges.iter().map(|range| range.start & !3..range.end) {
            // What lies between may be relocated, unless it cannot be written.
            let can_join = |last: &&mut Range<u32>| match self.file.find(last.start, range.end - last.start) {
                Some((_, true)) => range.start <= last.end,
                Some((_, false)) => range.start <= last.end + WIDEST_GAP,
                None => false,
            };
            match joined.last_mut().filter(can_join) {
                Some(last) => last.end = last.end.max(range.end),
                None => joined.push(range),
            }
        }
        let ranges = Vec::from_iter(joined.iter().map(|range| [range.start, range.len() as u32]));
        let sum = ranges.iter().try_fold(format::SEED, |sum, [start, size]| {
            let (at, _) = self.file.find(*start, *size).filter(|(at, _)| at.is_multiple_of(4))?;
            Some(format::sum(self.file.process, Addr::new(at), *size, sum))
        })?;
        Some((ranges, sum))
    }
}
