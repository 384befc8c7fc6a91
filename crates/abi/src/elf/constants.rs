//! ELF numbers as words: those of `linux-raw-sys`, and the ones that it lacks.

use linux_raw_sys::elf;
pub use linux_raw_sys::elf::{PF_W, PF_X, PT_DYNAMIC, PT_INTERP, PT_LOAD, PT_TLS};

macro_rules! widened {
    ($($name:ident),*) => { $(pub const $name: u32 = elf::$name as u32;)* };
}
widened!(ET_DYN, EV_CURRENT, SHN_UNDEF, SHN_ABS, STB_GLOBAL, STB_WEAK, STT_NOTYPE, STT_FUNC, STV_DEFAULT);
widened!(DT_NULL, DT_HASH, DT_STRTAB, DT_SYMTAB, DT_RELA, DT_RELASZ, DT_RELAENT, DT_SYMENT, DT_RELSZ);
widened!(DT_GNU_HASH, DT_VERSYM, DT_VERDEF, VER_FLG_BASE, VER_DEF_CURRENT);

pub const MAGIC: u32 = u32::from_le_bytes(elf::ELFMAG);
pub const ELFCLASS32: u32 = 1;
pub const ELFDATA2LSB: u32 = 1;
pub const ELFOSABI_XTENSA_FDPIC: u32 = 65;
pub const EM_XTENSA: u32 = 94;
pub const PT_GNU_EH_FRAME: u32 = 0x6474_e550;
pub const ET_REL: u32 = 1;
pub const ET_EXEC: u32 = 2;
pub const SHF_WRITE: u32 = 1;
pub const SHF_ALLOC: u32 = 2;
pub const SHF_EXECINSTR: u32 = 4;

pub const STB_LOCAL: u32 = 0;
pub const STT_OBJECT: u32 = 1;
pub const STT_SECTION: u32 = 3;
pub const STT_COMMON: u32 = 5;
pub const STT_TLS: u32 = 6;
pub const STV_PROTECTED: u32 = 3;
pub const VER_FLG_WEAK: u32 = 2;

pub const DT_NEEDED: u32 = 1;
pub const DT_PLTRELSZ: u32 = 2;
pub const DT_PLTGOT: u32 = 3;
pub const DT_STRSZ: u32 = 10;
pub const DT_INIT: u32 = 12;
pub const DT_FINI: u32 = 13;
pub const DT_SONAME: u32 = 14;
pub const DT_RPATH: u32 = 15;
pub const DT_SYMBOLIC: u32 = 16;
pub const DT_PLTREL: u32 = 20;
pub const DT_DEBUG: u32 = 21;
pub const DT_TEXTREL: u32 = 22;
pub const DT_JMPREL: u32 = 23;
pub const DT_BIND_NOW: u32 = 24;
pub const DT_INIT_ARRAY: u32 = 25;
pub const DT_FINI_ARRAY: u32 = 26;
pub const DT_INIT_ARRAYSZ: u32 = 27;
pub const DT_FINI_ARRAYSZ: u32 = 28;
pub const DT_RUNPATH: u32 = 29;
pub const DT_FLAGS: u32 = 30;
pub const DT_PREINIT_ARRAY: u32 = 32;
pub const DT_PREINIT_ARRAYSZ: u32 = 33;
pub const DT_RELRSZ: u32 = 35;
pub const DT_RELACOUNT: u32 = 0x6fff_fff9;
pub const DT_FLAGS_1: u32 = 0x6fff_fffb;
pub const DT_VERNEED: u32 = 0x6fff_fffe;
pub const DT_AUXILIARY: u32 = 0x7fff_fffd;
pub const DT_FILTER: u32 = 0x7fff_ffff;

pub const DF_SYMBOLIC: u32 = 2;
pub const DF_TEXTREL: u32 = 4;
pub const DF_BIND_NOW: u32 = 8;
pub const DF_1_NOW: u32 = 1;
pub const DF_1_NODELETE: u32 = 8;
pub const DF_1_NOOPEN: u32 = 0x40;

pub const R_XTENSA_NONE: u32 = 0;
pub const R_XTENSA_32: u32 = 1;
pub const R_XTENSA_GLOB_DAT: u32 = 3;
pub const R_XTENSA_TLS_TPOFF: u32 = 53;
pub const R_XTENSA_SYM32: u32 = 63;
pub const R_XTENSA_FUNCDESC: u32 = 68;
pub const R_XTENSA_FUNCDESC_VALUE: u32 = 69;
pub const R_XTENSA_TLSDESC: u32 = 72;

/// The numbering from before the ABI was published. Its FUNCDESC_VALUE is the ABI's FUNCDESC.
pub const OLD_RELATIVE: u32 = 5;
pub const OLD_FUNCDESC: u32 = 67;
pub const OLD_FUNCDESC_VALUE: u32 = 68;
pub const OLD_TLSDESC: u32 = 71;

pub const AT_NULL: u32 = 0;
pub const AT_PHDR: u32 = 3;
pub const AT_PHNUM: u32 = 5;
pub const AT_BASE: u32 = 7;
pub const AT_ENTRY: u32 = 9;
pub const AT_PLATFORM: u32 = 15;
pub const AT_SECURE: u32 = 23;
pub const AT_EXECFN: u32 = 31;
