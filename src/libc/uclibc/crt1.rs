//! The start-up code of a program that is not a PIE. It applies `.rofixup` itself.

use core::ops::Range;

use xtensa_fdpic_abi::instruction::Instruction;

use crate::addr::{Addr, LinkAddr, Ram};
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::Result;
use crate::elf::Elf;
use crate::handles::Str;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Held;

/// How far into crt1 the list's ends are loaded, at most.
const PROLOGUE: u32 = 96;

/// The link-time addresses of `.rofixup`. Nothing in the program headers says where it is, and its symbols are not always
/// exported; but crt1 starts by loading its two ends into a3 and a4.
pub fn fixup_list(entry_point: u32, word_at: impl Fn(u32) -> Option<u32>) -> Option<Range<u32>> {
    let mut start = None;
    for address in (0..PROLOGUE).map(|offset| LinkAddr::new(entry_point) + offset) {
        let instruction = Instruction(word_at(address.get())?);
        let Some(offset) = instruction.literal_offset() else { continue };
        let literal = || word_at((address.align_up(4) + offset).get());
        match instruction.t() {
            3 => start = literal().or(start),
            4 if start.is_some()
                && let Some(end) = literal() =>
            {
                return Some(start?..end);
            }
            _ => {}
        }
    }
    None
}

/// The ends of the list, without its last word, which must be the GOT.
pub fn find_fixups<P: Platform>(elf: Elf<P>, entry_point: Addr, got: Ram) -> Option<(Addr, Addr)> {
    let first = elf.segment_holding(entry_point)?.to_link(entry_point);
    let Range { start, end } = fixup_list(first.get(), |address| elf.word_linked_at(LinkAddr::new(address)))?;
    let size = end.wrapping_sub(start);
    let list = elf.bytes(LinkAddr::new(start), size)?.get();
    let last = Some(list + size - 4).filter(|_| (list.get() | size) & 3 == 0 && size != 0)?;
    (elf.translate(LinkAddr::new(elf.platform.read(last))) == got.into()).then_some((list, last))
}

/// A load map for a program whose list has been applied. crt1 applies it regardless, but skips the places that it
/// cannot translate; so this has the GOT's first byte alone.
pub fn map_that_changes_nothing<P: Platform>(held: Held, elf: Elf<P>, got: Ram) -> Result<LoadMap<P>> {
    let map = LoadMap::make(elf.platform, elf.object.allocate(held, LoadMap::<P>::size(1))?.get(), 1);
    if let Some(data) = elf.segment_holding(got.into()) {
        map.fill(0, got.into(), data.to_link(got.into()), 1);
    }
    Ok(map)
}

/// Where to enter a program whose list has been applied, so that crt1 does not walk it again. `None` unless crt1 begins
/// with exactly these instructions, whose results asm/start.S supplies:
///
/// ```text
/// call0 1f; 1: l32r a15; sub a15, a0, a15; mov a12, a4; mov a13, a5; mov a14, a6; mov a2, a4
/// l32r a3; add a3, a3, a15; l32r a4; add a4, a4, a15; l32r a0; add a0, a0, a15; callx0 a0
/// ```
///
/// So a breakpoint among them is still met.
pub fn after_fixups<P: Platform>(elf: Elf<P>, entry_point: Addr) -> Option<Addr> {
    const LENGTH: u32 = 33;
    let entry = elf.text().to_link(entry_point);
    let start = entry.align_down(4) + Instruction(elf.word_linked_at(entry)?).call_offset()?;
    let code = elf.bytes(start, LENGTH + 2).filter(|code| code.get() == elf.text().to_run(start))?.get();
    let at = |offset: u32| Str::new(elf.platform, code + offset).four_bytes();
    let is_known = at(0) & 0xff == 0xf1
        && at(3) == 0xcdc0_f0f0
        && at(7) == 0xed05_dd04
        && at(11) == 0x3104_2d06
        && at(17) << 8 == 0x4133_fa00
        && at(22) << 8 == 0x0144_fa00
        && at(27) == 0xc080_00f0
        && at(31) == 0x02bd_0000;
    is_known.then_some(code + LENGTH)
}
