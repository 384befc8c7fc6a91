//! The two numberings of relocation types, which nothing in a file's header tells apart.

use super::runs::RELOCATION_SIZE;
use crate::elf::constants::*;
use crate::{Object, Platform, Result, State, Text};

const DECIDED: State = State::OLD_NUMBERS.union(State::NEW_NUMBERS);

/// The numbering that a type belongs to alone.
#[inline(always)]
fn evidence(kind: u32) -> State {
    match kind {
        OLD_RELATIVE | OLD_FUNCDESC | OLD_TLSDESC => State::OLD_NUMBERS,
        R_XTENSA_SYM32 | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC => State::NEW_NUMBERS,
        _ => State::empty(),
    }
}

impl<P: Platform> Object<P> {
    /// Settles the numbering, where a relocation depends on it.
    #[inline(never)]
    pub(super) fn choose_numbering(self) -> Result<()> {
        let mut is_needed = false;
        for (mut entry, end) in [
            (self.relocations(), self.relocations_end()),
            (self.more_relocations(), self.more_relocations_end()),
        ] {
            while entry != end {
                let kind = self.platform.load_whole(entry + 4) & 0xff;
                self.mark(evidence(kind));
                if self.is(DECIDED) {
                    return Ok(());
                }
                is_needed |= kind == R_XTENSA_FUNCDESC;
                entry += RELOCATION_SIZE;
            }
        }
        if is_needed { self.choose_without_types() } else { Ok(()) }
    }

    /// The newer linker writes section symbols in every ET_DYN that has relocations, and the older one in none.
    /// An ET_EXEC has no such mark, so the rest of the process must agree.
    #[cold]
    #[inline(never)]
    fn choose_without_types(self) -> Result<()> {
        let numbering = if self.symbol(1)?.attributes().kind() == STT_SECTION {
            State::NEW_NUMBERS
        } else if !self.is(State::EXECUTABLE) {
            State::OLD_NUMBERS
        } else {
            self.linker().objects().fold(State::empty(), |all, other| all | other.state()) & DECIDED
        };
        if numbering.is_empty() || numbering.contains(DECIDED) {
            return Err(self.fail(Text::AmbiguousNumbering));
        }
        self.mark(numbering);
        Ok(())
    }

    /// The ABI's number for a type in this file. A type of the other numbering comes out as none that exists.
    #[inline(always)]
    pub(super) fn standard_kind(self, kind: u32) -> u32 {
        const FOREIGN: u32 = 0x100;
        match (self.is(State::OLD_NUMBERS), kind) {
            (true, OLD_FUNCDESC | OLD_FUNCDESC_VALUE | OLD_TLSDESC) => kind + 1,
            (true, R_XTENSA_SYM32 | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC) | (false, OLD_RELATIVE) => {
                FOREIGN
            }
            _ => kind,
        }
    }
}
