//! Relocation types, in the two numberings that nothing in a file's header tells apart.

use bitflags::bitflags;

use crate::support::flags_word;
use numbers::*;

pub mod numbers {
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
}

bitflags! {
    /// Empty while it is not known. Both at once are a contradiction.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct Numbering: u32 {
        const OLD = 1;
        const NEW = 2;
    }
}
flags_word!(Numbering);

impl Numbering {
    /// The numbering that a type belongs to alone.
    #[inline(always)]
    pub fn proved_by(kind: u32) -> Self {
        match kind {
            OLD_RELATIVE | OLD_FUNCDESC | OLD_TLSDESC => Self::OLD,
            R_XTENSA_SYM32 | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC => Self::NEW,
            _ => Self::empty(),
        }
    }

    /// Its number for FUNCDESC.
    #[inline(always)]
    pub fn function_pointer(self) -> u32 {
        R_XTENSA_FUNCDESC - (self & Self::OLD).bits()
    }

    /// The ABI's number for a type. A type of the other numbering comes out as none that exists.
    #[inline(always)]
    pub fn standard(self, kind: u32) -> u32 {
        const FOREIGN: u32 = 0x100;
        match (self == Self::OLD, kind) {
            (true, OLD_FUNCDESC | OLD_FUNCDESC_VALUE | OLD_TLSDESC) => kind + 1,
            (true, R_XTENSA_SYM32 | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC) | (false, OLD_RELATIVE) => {
                FOREIGN
            }
            _ => kind,
        }
    }
}
