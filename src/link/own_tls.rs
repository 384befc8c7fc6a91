//! TLS_TPOFF on symbol 0, which can only be applied once all of a table's have been seen.
//!
//! One linker adds the size of the TCB to these addends and another does not. An addend below that size proves the
//! second, and one past the block proves the first. Without proof they are used as they stand, as stock does; a static
//! block has the room for that.

use super::runs::put;
use crate::addr::Addr;
use crate::diagnostics::Result;
use crate::elf::constants::R_XTENSA_TLS_TPOFF;
use crate::elf::relocation::{Relocation, Relocations};
use crate::handles::Object;
use crate::platform::Platform;
use crate::process::Held;
use crate::texts::Text;
use crate::tls::Block;

#[derive(Clone, Copy)]
pub struct OwnTls {
    /// The entries from the first to the last; null while there are none.
    start: Addr,
    end: Addr,
    lowest: u32,
    highest: u32,
}

impl OwnTls {
    pub const NONE: Self = Self { start: Addr::NULL, end: Addr::NULL, lowest: u32::MAX, highest: 0 };

    pub fn note<P: Platform>(&mut self, relocation: Relocation<P>) {
        if self.start.is_null() {
            self.start = relocation.entry;
        }
        let addend = relocation.addend();
        (self.end, self.lowest, self.highest) =
            (relocation.skip(1).entry, self.lowest.min(addend), self.highest.max(addend));
    }

    pub fn apply<P: Platform>(&self, held: Held, object: Object<P>) -> Result<()> {
        let (elf, platform) = (object.elf(), object.platform);
        let tcb = elf.tls_alignment();
        if self.start.is_null() {
            return Ok(());
        } else if elf.tls_size() == 0 || self.highest > elf.tls_size() + tcb {
            return Err(object.damaged(Text::TlsSegment));
        }
        let excess = if self.lowest >= tcb && self.highest >= elf.tls_size() { tcb } else { 0 };
        let base = Block::of(object).static_offset(held, object)? - excess;
        for relocation in (Relocations { first: Relocation { platform, entry: self.start }, end: self.end }) {
            if relocation.info() == R_XTENSA_TLS_TPOFF {
                let linked = relocation.place();
                put(
                    platform,
                    elf.segment_for_place(linked, 4)?.place(linked),
                    base.wrapping_add(relocation.addend()),
                );
            }
        }
        Ok(())
    }
}
