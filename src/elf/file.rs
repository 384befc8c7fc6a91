//! What has been learnt about one file.

use bitflags::bitflags;

use crate::addr::{Addr, LinkAddr, Ram};
use crate::handles::{Object, Str};
use crate::platform::Platform;
use crate::support::{fields, flags_word, part};

bitflags! {
    /// What a file says of itself.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// ET_EXEC: its own pointers are in .rofixup rather than in relocations.
        const EXECUTABLE = 1;
        const SYMBOLIC = 1 << 1;
        const BIND_NOW = 1 << 2;
        const NO_DELETE = 1 << 3;
        const NO_OPEN = 1 << 4;
        /// Has DT_RUNPATH, rather than DT_RPATH.
        const RUN_PATH = 1 << 5;
    }
}
flags_word!(Flags);

part! {
    /// Every table here has been checked to lie within a segment.
    pub struct Elf(object: Object);
}

fields! { Elf in object::DYNAMIC { pub dynamic: Addr, } }

fields! {
    Elf in object::TLS_TEMPLATE {
        pub tls_image: Addr,
        pub tls_image_size: u32,
        /// 0 without TLS.
        pub tls_size: u32,
        pub tls_alignment: u32,
    }
}

fields! {
    Elf in object::ELF {
        pub flags: Flags,
        pub first_segment: Ram,
        pub segments_end: Ram,
        /// A section that is seen elsewhere than its segment, and what to add to an address in it.
        pub(super) moved_section: u32,
        pub(super) moved_by: u32,

        pub strings: Addr,
        pub strings_size: u32,
        pub(super) symbols: Addr,
        /// No index below this one leads outside the segment.
        pub symbol_limit: u32,
        /// Null if the table is a SysV one.
        pub(super) bloom: Addr,
        pub(super) bloom_mask: u32,
        pub(super) bloom_shift: u32,
        pub(super) buckets: Addr,
        pub bucket_count: u32,
        /// Where the chain entry of symbol 0 is, or would be.
        pub(super) chains: Addr,
        pub(super) first_hashed: u32,
        pub(super) hashed_count: u32,
        pub(super) symbol_versions: Addr,
        /// The name of each version index.
        pub version_names: Ram,
        pub version_count: u32,
        /// The indices below this are definitions.
        pub(super) defined_versions: u32,
        pub(super) version_needs: LinkAddr,

        pub(super) relocations_start: Addr,
        pub(super) relocations_end: Addr,
        /// DT_JMPREL, which no known linker writes.
        pub(super) more_relocations_start: Addr,
        pub(super) more_relocations_end: Addr,
        pub init: Addr,
        pub fini: Addr,
        pub(super) init_array_start: Addr,
        pub(super) init_array_size: u32,
        pub(super) fini_array_start: Addr,
        pub(super) fini_array_size: u32,

        pub soname: Option<Str<P>>,
        pub soname_hash: u32,
        pub search_path: Option<Str<P>>,
        /// Its DT_AUXILIARY and DT_FILTER entries, and those with its DT_NEEDED entries.
        pub filtee_count: u32,
        pub library_count: u32,
    }
}

impl<P: Platform> Elf<P> {
    pub fn is(self, any: Flags) -> bool {
        self.flags().intersects(any)
    }

    pub(super) fn mark(self, flags: Flags) {
        self.set_flags(self.flags() | flags);
    }

    /// Says that the symbols of one section are `displacement` from where they were linked. Section 0 undoes that.
    pub fn move_section(self, section: u32, displacement: u32) {
        self.set_moved_section(section);
        self.set_moved_by(displacement);
    }
}
