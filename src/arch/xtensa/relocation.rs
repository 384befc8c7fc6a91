//! Relocation types, in the two numberings that nothing in a file's header tells apart.

use bitflags::bitflags;

use crate::elf::constants::*;
use crate::support::flags_word;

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
    pub fn proved_by(kind: u32) -> Self {
        match kind {
            OLD_RELATIVE | OLD_FUNCDESC | OLD_TLSDESC => Self::OLD,
            R_XTENSA_SYM32 | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC => Self::NEW,
            _ => Self::empty(),
        }
    }

    /// Its number for FUNCDESC.
    pub fn function_pointer(self) -> u32 {
        R_XTENSA_FUNCDESC - (self & Self::OLD).bits()
    }

    /// The ABI's number for a type. A type of the other numbering comes out as none that exists.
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
