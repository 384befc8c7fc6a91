//! Which module owns which words of the blocks that several share. The owner declares the fields of its area, and
//! alone has their setters; a size that disagrees with them does not compile.
//!
//! The order matters to the loader's size. A block's first 16 words are reached by the shortest instructions, and a
//! flag is tested by a byte load, which reaches only 64.

#[derive(Clone, Copy)]
pub struct Area {
    pub offset: u32,
    pub size: u32,
}

/// Lays out areas end to end from `START`, given their sizes in words.
macro_rules! block {
    ($(#[$meta:meta])* $block:ident from $start:expr => { $($(#[$area_meta:meta])* $area:ident: $words:expr,)* }) => {
        $(#[$meta])*
        pub mod $block {
            use super::Area;

            #[allow(non_snake_case, dead_code)]
            #[repr(C)]
            struct Words { $($area: [u32; $words],)* }

            pub const SIZE: u32 = size_of::<Words>() as u32;
            $(
                $(#[$area_meta])*
                pub const $area: Area = Area {
                    offset: (memoffset::offset_of!(Words, $area) as u32).wrapping_add($start),
                    size: $words * 4,
                };
            )*
        }
    };
}

block! {
    /// An `Object`. Debuggers read it up to `CONSTANTS_MAP`: docs/maintainers/abi.md has those offsets.
    object from 0 => {
        /// load
        LOAD_MAP_AND_GOT: 2,
        /// diagnostics
        PATH: 1,
        /// elf
        DYNAMIC: 1,
        /// process
        CHAIN: 2,
        /// elf
        TLS_TEMPLATE: 4,
        /// tls
        TLS_BLOCK: 3,
        /// load
        CONSTANTS_MAP: 1,
        /// diagnostics
        LOG: 1,
        /// process
        TRAITS: 2,
        /// process
        LIFE: 1,
        /// process
        GLOBAL: 2,
        /// link
        LINKS: 9,
        /// load
        IMAGE: 10,
        /// dl
        USES: 4,
        /// elf
        ELF: 37,
        /// link
        WALK: 5,
        /// plan
        PLAN: 1,
    }
}

block! {
    /// The variables that the loader exports. They lie just below the `Linker`; asm/variables.S has their names.
    exports from 0u32.wrapping_sub(SIZE) => {
        /// libc
        PAGE_SIZE_AND_STACK_END: 2,
        /// process
        SECURE_AND_AUXV: 2,
        /// libc
        HOOKS_AND_GUARD: 3,
        /// process
        DEBUG: 6,
        /// Every variable that only libc's own, replaced, dl functions would use.
        UNUSED: 1,
        /// process
        AUXV_TABLE: 80,
    }
}

block! {
    /// The `Linker`. It starts as zeroed memory in the loader's data segment.
    linker from 0 => {
        /// diagnostics. It comes first, so that one word of an object leads to both.
        LOG: 7,
        /// process
        PROCESS: 5,
        /// process
        CHAIN: 3,
        /// process
        LOCKS: 7,
        /// process
        GLOBALS: 2,
        /// process
        STACK: 2,
        /// support
        HEAP: 2,
        /// arch
        BUSES: 4,
        /// plan
        PLAN: 2,
        /// libc
        LIBC: 1,
        /// load
        SEARCH: 1,
        /// load
        CACHE: 3,
        /// load
        PROGRAM_FILE: 2,
        /// tls
        TLS: 5,
        /// link
        INDEX: 3,
        /// link
        TARGET_POOL: 1,
        /// link
        WALK: 1,
        /// dl
        COLLECTOR: 2,
        /// dl
        EXIT_HANDLERS: 1,
        /// reload
        MODULES: 1,
        /// start
        START: 3,
        /// start
        PAINTED_STACK: 2,
        /// The DTV that libc sees in every thread: a capacity of 0, then a generation that it clears.
        EMPTY_DTV: 4,
        /// Buffers, each with a header of four words: for a path, a line of output, and a message.
        SCRATCH: 4 + 256,
        LINE: 4 + 64,
        ERROR: 4 + 192,
    }
}

block! {
    /// What is kept for each thread that calls the dl functions.
    caller from 0 => {
        /// tls
        OWN: 4,
        /// dl
        DESTRUCTORS: 1,
        /// reload
        BRACKETS: 1,
    }
}

block! {
    segment from 0 => {
        /// elf
        HEADER: 7,
        /// load
        BACKING: 4,
    }
}
