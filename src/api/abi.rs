//! The layouts that libc, debuggers and the loader's assembly rely on.

use xtensa_fdpic_abi::fdpic::{self, LinkMap, Rendezvous};

pub use crate::arch::xtensa::descriptor::Descriptor;
use crate::handles::Object;
use crate::layout::{exports, linker, object};
pub use crate::libc::uclibc::crt1::fixup_list;
pub use crate::process::AUXV_TYPES;
use crate::support::{fields, record};

/// The bytes that the loader's data segment has for [`Exports`] and the [`crate::Linker`].
pub const STATE_SIZE: u32 = 3072;

record! {
    /// The variables that the loader exports, as a program sees them. asm/variables.S gives them their names.
    pub struct Exports[exports::SIZE];
}

fields! {
    Exports at 0 => {
        pub page_size: u32,
        pub stack_end: u32,
        pub secure: bool,
        pub auxv_start: u32,
        pub error_catch_tsd: u32,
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
}

const _: () = {
    assert!(object::LOAD_MAP_AND_GOT.offset == LinkMap::LOAD_MAP);
    assert!(object::PATH.offset == LinkMap::PATH);
    assert!(object::DYNAMIC.offset == LinkMap::DYNAMIC);
    assert!(object::CHAIN.offset == LinkMap::NEXT);
    assert!(exports::DEBUG.size == 4 + Rendezvous::BYTES);
    assert!(Descriptor::<()>::SIZE == fdpic::Descriptor::BYTES);

    // The TLS fields are where uClibc-ng has them.
    assert!(object::TLS_TEMPLATE.offset == 24);
    assert!(object::TLS_BLOCK.offset == 40);
    assert!(object::CONSTANTS_MAP.offset == 52);

    // asm/variables.S.
    assert!(exports::SIZE == 376);
    assert!(exports::SECURE_AND_AUXV.offset.wrapping_add(exports::SIZE) == 8);
    assert!(exports::HOOKS_AND_GUARD.offset.wrapping_add(exports::SIZE) == 16);
    assert!(exports::DEBUG.offset.wrapping_add(exports::SIZE) == 28);
    assert!(exports::UNUSED.offset.wrapping_add(exports::SIZE) == 52);
    assert!(exports::AUXV_TABLE.offset.wrapping_add(exports::SIZE) == 56);
    assert!(exports::SIZE + linker::SIZE <= STATE_SIZE);
};
