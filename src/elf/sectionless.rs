//! Finding a file's constants when it has no section headers. The loader and `pack` decide alike.
//!
//! Linkers lay the text out as code, constants, `.rofixup` and the unwinder's tables. So the constants end at `.rofixup`,
//! and the work is to learn where the code ends. Whatever may be code leaves the file slow.

use core::ops::Range;

use xtensa_fdpic_abi::elf::SymbolEntry;

use super::constants::*;
use super::rodata::Constants;
use crate::texts::Text;

/// How much of a range's start and end is searched for code.
const HEAD: u32 = 512;
const TAIL: u32 = 128;
/// `_fini` as crti and crtn make it, and how it ends: `addi sp, sp, 16` and the first byte of `ret.n`.
const LONGEST_FINALISER: u32 = 96;
const EPILOGUE: u32 = 0x0d10_c112;
/// Without an index, the unwinder's table is only its end mark.
const WORDS_AFTER_FIXUPS: u32 = 4;

/// What such a file still has. Every address is a link-time one, and 0 if there is no such thing.
pub trait Remains {
    /// At any alignment, and before relocation; 0 outside the file.
    fn word(&self, address: u32) -> u32;
    fn tag(&self, tag: u32) -> u32;
    /// The start of the first program header of this type.
    fn segment(&self, kind: u32) -> u32;
    /// How many bytes the file has of an address's segment, from there on.
    fn stored_from(&self, address: u32) -> u32;
    /// The indices of the symbols that it may define.
    fn symbols(&self) -> Range<u32>;
}

/// `fixups` is the start of an ET_EXEC's `.rofixup`. `is_by_value` is as for [`Constants::find`].
pub fn find(file: &impl Remains, fixups: Option<u32>, is_by_value: bool) -> Result<Constants, Text> {
    let (index, got) = (file.segment(PT_GNU_EH_FRAME), file.tag(DT_PLTGOT));
    let code = file.segment(PT_LOAD);
    let tables = if index != 0 { index } else { code.wrapping_add(file.stored_from(code)) & !3 };
    // The list's last word is the GOT's address, and in an ET_DYN that is all of it.
    let last_fixup = (1..=WORDS_AFTER_FIXUPS).map(|count| tables.wrapping_sub(4 * count));
    let end = fixups.or_else(|| last_fixup.into_iter().find(|place| file.word(*place) == got));
    let end = end.ok_or(Text::NoSections)?;
    // The index is sorted, and has a function's distance from it in every other word.
    let last_unwound = match index {
        0 => 0,
        _ => index.wrapping_add(
            file.word(index.wrapping_add(file.word(index.wrapping_add(8)) << 3).wrapping_add(4)),
        ),
    };
    let known_code = file.tag(DT_INIT).max(file.tag(DT_FINI)).max(last_unwound);
    if is_by_value {
        after_finaliser(file, known_code, end)
    } else {
        by_section_symbols(file, known_code, end)
    }
}

/// Its value, its type and its section.
fn symbol(file: &impl Remains, table: u32, index: u32) -> (u32, u32, u32) {
    let entry = table.wrapping_add(index.wrapping_mul(SymbolEntry::BYTES));
    let attributes = file.word(entry.wrapping_add(SymbolEntry::ATTRIBUTES));
    (file.word(entry.wrapping_add(SymbolEntry::VALUE)), attributes & 15, attributes >> 16)
}

/// The table begins with each section's start, but with no names. `.rodata` must be the only one after all that hold code.
fn by_section_symbols(file: &impl Remains, mut known_code: u32, end: u32) -> Result<Constants, Text> {
    let (table, interpreter) = (file.tag(DT_SYMTAB), file.segment(PT_INTERP));
    let (mut found, mut candidates, mut has_guessed) = (Constants::default(), 0, false);
    let (mut index, mut next) = (1, symbol(file, table, 1));
    while let (start, STT_SECTION, section) = next
        && start < end
    {
        index += 1;
        next = symbol(file, table, index);
        let limit = if next.1 == STT_SECTION { next.0.min(end) } else { end };
        if limit < start {
            return Err(Text::NoSections);
        } else if limit == start || start == interpreter {
            continue;
        } else if start <= known_code || known_code == 0 {
            known_code = known_code.max(start);
        } else if may_be_code(file, start, limit) {
            (candidates, has_guessed) = (0, true);
        } else {
            (found, candidates) = (Constants { start, size: limit - start, section }, candidates + 1);
        }
    }
    if candidates == 1 || candidates == 0 && !has_guessed { Ok(found) } else { Err(Text::NoSections) }
}

/// `_fini` is the last of the code, unless a section of the user's own follows it.
fn after_finaliser(file: &impl Remains, known_code: u32, end: u32) -> Result<Constants, Text> {
    let finaliser = Some(file.tag(DT_FINI)).filter(|entry| *entry != 0 && *entry == known_code);
    let mut places = finaliser.into_iter().flat_map(|entry| entry..entry.saturating_add(LONGEST_FINALISER));
    let last = places.find(|place| file.word(*place) == EPILOGUE).ok_or(Text::NoSections)?;
    let (start, interpreter) = (last.saturating_add(5), file.segment(PT_INTERP));
    let end = if (start..end).contains(&interpreter) { interpreter } else { end };
    if start.saturating_add(3) & !3 == end && (start..end).all(|place| file.word(place) & 0xff == 0) {
        return Ok(Constants::default());
    } else if start > end {
        return Err(Text::NoSections);
    }
    let (mut found, table) = (Constants { start, size: end - start, section: 0 }, file.tag(DT_SYMTAB));
    for (value, kind, section) in file.symbols().map(|index| symbol(file, table, index)) {
        if (start..end).contains(&value) && kind != STT_TLS && section != SHN_UNDEF && section != SHN_ABS {
            if kind == STT_FUNC || found.section != 0 && found.section != section {
                return Err(Text::OddNeighbour);
            }
            found.section = section;
        }
    }
    if may_be_code(file, start, end) {
        return Err(Text::NoSections);
    }
    // As with headers, the GOT must have a pointer to them. It reaches at least to each descriptor, which has its address.
    let (got, mut is_reached) = (file.tag(DT_PLTGOT), false);
    for word in (0..file.stored_from(got).div_ceil(4)).map(|index| file.word(got.wrapping_add(4 * index))) {
        if is_reached && word == got {
            return Ok(found);
        }
        is_reached |= found.holds(word);
    }
    Err(Text::NoConstantInGot)
}

/// Every function sets up a frame, returns or jumps away. Text has none of those bytes, and few tables do.
fn may_be_code(file: &impl Remains, start: u32, end: u32) -> bool {
    let (mut place, mut bytes, mut word, mut searched) = (start & !3, 0, 0, 0);
    while place < end {
        if place.is_multiple_of(4) {
            if searched == HEAD {
                place = place.max(end.saturating_sub(TAIL) & !3);
            }
            word = file.word(place);
            // Any number of literals may come before the code, and nearly all are small.
            searched += if word >> 16 != 0 || searched == HEAD { 4 } else { 0 };
            // Each sign below has a byte that is not ASCII.
            if (word | bytes) & 0x8080_8080 == 0 && place >= start {
                (place, bytes) = (place.saturating_add(4), word >> 8);
                continue;
            }
        }
        bytes = if place < start { 0 } else { bytes >> 8 | (word & 0xff) << 16 };
        // `ret.n`; `addi sp, sp` and `addmi sp, sp`; `jx`, but for a0 and a1.
        if bytes >> 8 == 0xf00d || bytes >> 8 & 0xefff == 0xc112 || bytes & 0xff_f0ff == 0xa0 && bytes > 0x200
        {
            return true;
        }
        (place, word) = (place + 1, word >> 8);
    }
    false
}
