//! The layouts that libc, debuggers and the loader's assembly rely on.

use memoffset::offset_of;

use crate::linker::LinkerLayout;
use crate::object::ObjectLayout;
use crate::support::record;
use crate::tls::{SlotsLayout, ThreadLayout};
use crate::{Object, Platform};

/// Entries in `_dl_auxvt`, which is indexed by type.
pub const AUXV_TYPES: u32 = 40;

record! {
    /// The variables that the loader exports. They lie just below the [`crate::Linker`]; asm/variables.S
    /// gives them their names.
    pub struct Exports {
        pub page_size: u32,
        pub stack_end: u32,
        pub secure: bool,
        pub auxv_start: u32,
        pub error_catch_tsd: u32,
        /// libc stores a hook here, which is not needed: the loader knows every thread.
        pub init_static_tls: u32,
        pub stack_guard: u32,
        pub debug_address: u32,
        /// `_r_debug` starts here.
        pub debug_version: u32,
        pub debug_map: Option<Object<P>>,
        pub debug_breakpoint: u32,
        pub debug_state: u32,
        pub debug_loader_got: u32,
        /// Every variable that only libc's own, replaced, dl functions would use.
        pub unused: u32,
    }
    areas {
        auxv_table[AUXV_TYPES * 8],
    }
}

record! {
    /// What a function pointer points to.
    pub struct Descriptor {
        pub entry: u32,
        pub got: u32,
    }
}

/// The bytes that the loader's data segment has for [`Exports`] and the [`crate::Linker`].
pub const STATE_SIZE: u32 = 3072;

/// A load map is a word with the number of segments in its upper half, then these for each.
pub(crate) const LOAD_MAP_ENTRY_SIZE: u32 = 12;

/// A view of a load map that the kernel or the loader made.
#[derive(Clone, Copy)]
pub(crate) struct LoadMap<P> {
    pub platform: P,
    pub address: u32,
}

impl<P: Platform> LoadMap<P> {
    pub const fn size(segments: u32) -> u32 {
        4 + segments * LOAD_MAP_ENTRY_SIZE
    }

    #[inline(always)]
    pub fn count(self) -> u32 {
        self.platform.load(self.address) >> 16
    }

    #[inline(always)]
    pub fn set_count(self, count: u32) {
        self.platform.store(self.address, count << 16);
    }

    #[inline(always)]
    pub fn entry(self, index: u32) -> LoadMapEntry<P> {
        LoadMapEntry::at(self.platform, self.address + Self::size(index))
    }
}

record! {
    pub struct LoadMapEntry {
        pub start: u32,
        pub link_address: u32,
        pub size: u32,
    }
}

const _: () = {
    // struct link_map, then the TLS fields where uClibc-ng has them.
    assert!(offset_of!(ObjectLayout, load_map) == 0);
    assert!(offset_of!(ObjectLayout, got) == 4);
    assert!(offset_of!(ObjectLayout, path) == 8);
    assert!(offset_of!(ObjectLayout, dynamic) == 12);
    assert!(offset_of!(ObjectLayout, next) == 16);
    assert!(offset_of!(ObjectLayout, previous) == 20);
    assert!(offset_of!(ObjectLayout, tls_image) == 24);
    assert!(offset_of!(ObjectLayout, tls_image_size) == 28);
    assert!(offset_of!(ObjectLayout, tls_size) == 32);
    assert!(offset_of!(ObjectLayout, tls_alignment) == 36);
    assert!(offset_of!(ObjectLayout, tls_slot) == 40);
    assert!(offset_of!(ObjectLayout, tls_offset) == 44);
    assert!(offset_of!(ObjectLayout, tls_module) == 48);
    assert!(offset_of!(ObjectLayout, constants_map) == 52);
    assert!(size_of::<LoadMapEntryLayout>() == LOAD_MAP_ENTRY_SIZE as usize);

    // asm/variables.S.
    assert!(offset_of!(ExportsLayout, page_size) == 0);
    assert!(offset_of!(ExportsLayout, stack_end) == 4);
    assert!(offset_of!(ExportsLayout, secure) == 8);
    assert!(offset_of!(ExportsLayout, auxv_start) == 12);
    assert!(offset_of!(ExportsLayout, error_catch_tsd) == 16);
    assert!(offset_of!(ExportsLayout, init_static_tls) == 20);
    assert!(offset_of!(ExportsLayout, stack_guard) == 24);
    assert!(offset_of!(ExportsLayout, debug_address) == 28);
    assert!(offset_of!(ExportsLayout, debug_version) == 32);
    assert!(offset_of!(ExportsLayout, debug_loader_got) == 48);
    assert!(offset_of!(ExportsLayout, unused) == 52);
    assert!(offset_of!(ExportsLayout, auxv_table) == 56);
    assert!(size_of::<ExportsLayout>() == 376);
    assert!(size_of::<ExportsLayout>() + size_of::<LinkerLayout>() <= STATE_SIZE as usize);

    // asm/resolvers.S and the gdb extension.
    assert!(offset_of!(ThreadLayout, first_slots) == 0);
    assert!(offset_of!(SlotsLayout, more) == 0);
    assert!(offset_of!(SlotsLayout, blocks) == 4);
};
