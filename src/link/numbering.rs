//! Which of the two numberings a file's relocations use.

use super::links::Links;
use crate::arch::xtensa::relocation::Numbering;
use crate::diagnostics::Result;
use crate::elf::Flags;
use crate::elf::constants::R_XTENSA_FUNCDESC;
use crate::elf::relocation::Relocation;
use crate::platform::Platform;
use crate::texts::Text;

impl<P: Platform> Links<P> {
    /// Settles the numbering, where a relocation depends on it.
    pub(super) fn choose_numbering(self) -> Result<()> {
        let mut is_needed = false;
        for table in [self.elf().relocations(), self.elf().more_relocations()] {
            for kind in table.map(Relocation::kind) {
                self.set_numbering(Numbering::proved_by(kind));
                if !self.numbering().is_empty() {
                    return Ok(());
                }
                is_needed |= kind == R_XTENSA_FUNCDESC;
            }
        }
        if is_needed { self.choose_without_types() } else { Ok(()) }
    }

    /// An ET_EXEC has no section symbols under either linker, so the rest of the process must agree.
    #[cold]
    fn choose_without_types(self) -> Result<()> {
        let numbering = if self.elf().has_section_symbols() {
            Numbering::NEW
        } else if !self.elf().is(Flags::EXECUTABLE) {
            Numbering::OLD
        } else {
            self.object
                .linker()
                .objects()
                .fold(Numbering::empty(), |all, other| all | Self::of(other).numbering())
        };
        if numbering.is_empty() || numbering.is_all() {
            return Err(self.object.fail(Text::AmbiguousNumbering));
        }
        self.set_numbering(numbering);
        Ok(())
    }

    /// The ABI's number for the type of one of its relocations.
    pub(super) fn kind_of(self, relocation: Relocation<P>) -> u32 {
        self.numbering().standard(relocation.kind())
    }
}
