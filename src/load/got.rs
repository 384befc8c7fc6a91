//! The start of a GOT. The ABI reserves three words there for the loader.
//!
//! Linkers of one period reserved a fourth, the spare word, where their compilers look for the text's displacement. To
//! all others it is an ordinary word, and no header tells which. docs/maintainers/abi.md has the evidence that counts.

use xtensa_fdpic_abi::fdpic::Got;

use super::image::{Image, Owns};
use crate::addr::{Addr, LinkAddr};
use crate::arch::xtensa::buses::Buses;
use crate::diagnostics::Result;
use crate::elf::constants::{DT_PLTGOT, DT_RELACOUNT, R_XTENSA_FUNCDESC_VALUE};
use crate::elf::relocation::Relocations;
use crate::elf::tags::Tags;
use crate::libc::uclibc::Libc;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::texts::Text;

impl<P: Platform> Image<P> {
    /// Fills the ABI's words, and notes what the file says of the next one. Must come before relocation.
    pub(super) fn claim_got(self, tags: &Tags, dynamic_size: u32) -> Result<()> {
        let (elf, linked) = (self.elf(), tags.address(DT_PLTGOT));
        let got = elf.writable(linked, Got::BYTES).map(|got| got.get()).unwrap_or_default();
        let over_dynamic =
            Addr::from(got) + Got::BYTES > elf.dynamic() && elf.dynamic() + dynamic_size > got.into();
        if linked.is_null() || got.is_null() || !got.is_aligned(4) || over_dynamic {
            return Err(self.object.damaged(Text::Got));
        }
        self.set_got(got);
        Buses::of(self.object.linker()).note_ram(got);
        self.platform.put(got + Got::LINK_MAP, self.object);
        if self.object != self.object.linker().loader() && !elf.has_section_symbols() {
            self.own(self.judge_fourth_word(linked, tags.get(DT_RELACOUNT)));
        }
        Ok(())
    }

    /// The first `relative_count` relocations are passed over: none of those can leave a word zero, so
    /// [`Image::fill_spare_word`] will see their work.
    #[inline(never)] // The loop needs every register.
    fn judge_fourth_word(self, got: LinkAddr, relative_count: u32) -> Owns {
        let (elf, fourth) = (self.elf(), got + Got::BYTES);
        if elf.writable(got, Got::BYTES + 4).is_none() || self.platform.get(self.got() + Got::BYTES) != 0 {
            return Owns::SHORT_GOT;
        }
        let all = elf.relocations();
        let rest = Relocations { first: all.first.skip(relative_count.min(all.total())), ..all };
        for table in [rest, elf.more_relocations()] {
            for relocation in table {
                // Every program with the ABI's numbers soon has one of these, which ends the search.
                if relocation.kind() == R_XTENSA_FUNCDESC_VALUE {
                    return Owns::empty();
                } else if relocation.place().is_within(fourth - 3, 7) {
                    return Owns::SHORT_GOT;
                }
            }
        }
        Owns::SPARE_WORD
    }

    /// Gives the fourth word the text's displacement, if it is spare. Must come after relocation. `awaits_fixups` is
    /// for an ET_EXEC whose own start-up code has yet to apply `.rofixup`.
    pub fn fill_spare_word(self, awaits_fixups: bool) {
        let (elf, word) = (self.elf(), self.got() + Got::BYTES);
        // A slot for a hidden weak symbol that nothing defines looks spare. But where libc has a short GOT, its own
        // loader never fills the word, so no file that runs there needs it.
        let libc = Libc::of(self.object.linker()).object();
        if !self.owns().contains(Owns::SPARE_WORD)
            || self.platform.get(word) != 0
            || libc.is_some_and(|libc| Self::of(libc).owns().contains(Owns::SHORT_GOT))
        {
            return;
        }
        // The start files give a GOT entries. Without them it may end here, and a variable follow.
        if awaits_fixups || elf.init().is_null() {
            let segment = elf.segment_holding(word.into()).filter(|_| awaits_fixups);
            let pointer = segment.map_or(word.get(), |segment| segment.to_link(word.into()).get());
            if elf.has_word(pointer) || elf.symbol_covering(word.into()).is_some() {
                return;
            }
        }
        self.platform.put(word, elf.text().displacement());
    }
}
