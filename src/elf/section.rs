//! Section headers. No segment holds them, so they are read from the file, into memory that the caller supplies.

use super::constants::SHF_ALLOC;
use super::rodata::{self, Section};
use crate::addr::{FileOffset, LinkAddr, Ram};
use crate::handles::Str;
use crate::limits;
use crate::memory::{InRam, Memory};
use crate::platform::{Errno, Platform, SysResult};
use crate::support::File;

xtensa_fdpic_abi::structures! {
    pub struct SectionHeader {
        name: u32,
        kind: u32,
        flags: u32,
        linked_at: LinkAddr,
        stored_at: FileOffset,
        size: u32,
        link: u32,
        info: u32,
        alignment: u32,
        entry_size: u32,
    }
}

/// Where a file's section headers are.
#[derive(Clone, Copy)]
pub struct Sections {
    pub stored_at: FileOffset,
    /// 0 if the file has none that can be used.
    pub count: u32,
    /// The index of the section that has their names.
    pub names: u32,
}

/// A copy of all the headers, in which each name has been replaced by its place among ours, plus 1.
#[derive(Clone, Copy)]
pub struct Named<P>(SectionHeader<InRam<P>>);

impl Sections {
    pub fn size(&self) -> u32 {
        self.count * SectionHeader::BYTES
    }

    /// The largest alignment of a section that starts in a range; `None` if there is none, or they cannot be read.
    /// `buffer` has room for a path.
    pub fn largest_alignment<P: Platform>(
        &self,
        file: &File<P>,
        buffer: Ram,
        start: LinkAddr,
        size: u32,
    ) -> Option<u32> {
        let (first, mut done, mut all) =
            (SectionHeader { memory: InRam(file.platform), at: buffer.into() }, 0, 0);
        while done != self.count {
            let count = (self.count - done).min(limits::PATH_LENGTH / SectionHeader::BYTES);
            file.read(buffer, count * SectionHeader::BYTES, self.stored_at + done * SectionHeader::BYTES)
                .ok()?;
            for section in first.take(count) {
                if section.linked_at().is_within(start, size) && section.flags() & SHF_ALLOC != 0 {
                    all |= section.alignment() | 8;
                }
            }
            done += count;
        }
        Some(1 << all.checked_ilog2()?)
    }

    /// `table` has [`Sections::size`] bytes, and `names` room for a path. [`Sections::names`] must be one of them.
    pub fn read_named<P: Platform>(&self, file: &File<P>, table: Ram, names: Ram) -> SysResult<Named<P>> {
        let (platform, first) =
            (file.platform, SectionHeader { memory: InRam(file.platform), at: table.into() });
        file.read(table, self.size(), self.stored_at)?;
        let names_size = first.skip(self.names).size();
        if names_size > limits::PATH_LENGTH {
            return Err(Errno::NAME_TOO_LONG);
        }
        platform.put_byte(names + names_size, 0);
        file.read(names, names_size, first.skip(self.names).stored_at())?;
        for section in first.take(self.count) {
            let name = Str::new(platform, names + section.name().min(names_size));
            let known = if section.linked_at().is_null() { None } else { rodata::number_of(name) };
            platform.put(
                table + (section.at - first.at) + SectionHeader::NAME,
                known.map_or(0, |index| index + 1),
            );
        }
        Ok(Named(first))
    }
}

impl<P: Platform> Named<P> {
    pub fn get(self, index: u32) -> Section {
        let header = self.0.skip(index);
        let (flags, address, size) = (header.flags(), header.linked_at().get(), header.size());
        Section { name: header.name().checked_sub(1), flags, address, size }
    }
}
