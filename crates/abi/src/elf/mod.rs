//! The ELF structures that are read at run time. Fields of less than a word share one, the first in its low bits.

pub mod constants;

use crate::addr::{FileOffset, LinkAddr};
use crate::structure::Words;

crate::structures! {
    pub struct FileHeader {
        magic: u32,
        /// The class, the byte order, the version and the OSABI.
        identity: u32,
        abi_version: u32,
        padding: u32,
        kind_and_machine: u32,
        version: u32,
        entry: LinkAddr,
        table: FileOffset,
        sections: FileOffset,
        flags: u32,
        own_size_and_table_stride: u32,
        table_count_and_section_stride: u32,
        section_count_and_names: u32,
    }

    pub struct ProgramHeader {
        kind: u32,
        stored_at: FileOffset,
        linked_at: LinkAddr,
        physical_address: u32,
        stored: u32,
        size: u32,
        flags: u32,
        alignment: u32,
    }

    /// An entry of the dynamic section, or of the auxiliary vector.
    pub struct Tagged {
        tag: u32,
        value: u32,
    }

    pub struct SymbolEntry {
        name_offset: u32,
        value: u32,
        size: u32,
        /// `st_info`, `st_other` and `st_shndx`.
        attributes: u32,
    }
}

impl<M: Words> FileHeader<M> {
    pub fn abi(self) -> u32 {
        self.identity() >> 24
    }

    pub fn table_count(self) -> u32 {
        self.table_count_and_section_stride() & 0xffff
    }
}

impl<M: Words> Tagged<M> {
    /// The first entry from this one on that has `tag`. A tag of 0 ends the search.
    pub fn find(mut self, tag: u32) -> Option<Self> {
        loop {
            match self.tag() {
                0 => return None,
                found if found == tag => return Some(self),
                _ => self = self.skip(1),
            }
        }
    }
}
