//! Telling a file's constants from its code, which share a segment. The loader and `pack` decide alike.
//!
//! Only the section `.rodata` counts. Compilers put jump tables with the code, and the unwinder's tables hold
//! distances to code, so all else stays where it is.

use xtensa_fdpic_abi::fdpic::Got;

use super::constants::{SHF_ALLOC, SHF_EXECINSTR, SHF_WRITE};
use crate::handles::Str;
use crate::platform::Platform;
use crate::texts::Text;

/// Where `pack` records the range, since it drops the section headers. These are spare entries of the dynamic section,
/// in the range for operating systems, which other loaders ignore.
///
/// The first has [`RECORD_VERSION`] in its low half, and the section's index in its high half.
pub const DT_CONSTANTS_SECTION: u32 = 0x6fd9_1c00;
pub const DT_CONSTANTS_START: u32 = 0x6fd9_1c01;
pub const DT_CONSTANTS_SIZE: u32 = 0x6fd9_1c02;
pub const RECORD_VERSION: u32 = 1;
/// In the loader's own file: not 0 if fast constants are on by default.
pub const DT_FAST_CONSTANTS: u32 = 0x6fd9_1c03;

/// The sections that matter, each followed by a space.
pub const SECTION_NAMES: &str = ".rodata .got .text .fini .interp .rofixup .eh_frame_hdr ";
const NAME_COUNT: u32 = 7;
/// In [`Text::SectionNames`], which has the same.
const NAME_STRIDE: u32 = 9;
const RODATA: u32 = 0;
const GOT: u32 = 1;
const LAST_CODE: u32 = 3;

#[derive(Clone, Copy)]
pub struct Section {
    /// Its place among [`SECTION_NAMES`].
    pub name: Option<u32>,
    pub flags: u32,
    pub address: u32,
    pub size: u32,
}

/// Link-time addresses. With a size of 0, the file has no constants.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Constants {
    pub start: u32,
    pub size: u32,
    pub section: u32,
}

impl Constants {
    /// A pointer one past the end counts.
    pub fn holds(&self, link_address: u32) -> bool {
        link_address.wrapping_sub(self.start) <= self.size
    }

    /// The error says why there is no proof.
    ///
    /// A pointer that is relocated by a section's symbol says which section it means. `is_by_value` is for a file whose
    /// pointers are bare addresses: an ET_EXEC, or one with the older numbering. `word_at` reads it before relocation.
    pub fn find(
        count: u32,
        section: impl Fn(u32) -> Section,
        is_by_value: bool,
        word_at: impl Fn(u32) -> Option<u32>,
    ) -> Result<Self, Text> {
        let (mut found, mut got) = (Self::default(), 0..0);
        for (index, each) in (0..count).map(|index| (index, section(index))) {
            match each.name {
                Some(RODATA)
                    if found.size != 0
                        || each.flags & (SHF_ALLOC | SHF_WRITE | SHF_EXECINSTR) != SHF_ALLOC =>
                {
                    return Err(Text::OddConstants);
                }
                Some(RODATA) => found = Self { start: each.address, size: each.size, section: index },
                Some(GOT) => {
                    got = each.address.saturating_add(Got::BYTES)..each.address.saturating_add(each.size)
                }
                _ => {}
            }
        }
        if found.size == 0 || !is_by_value {
            return Ok(found);
        }
        // An address where two sections meet could mean either. Only the usual neighbours have no such pointers.
        for each in (0..count).map(section).filter(|each| each.flags & SHF_ALLOC != 0 && each.size != 0) {
            let is_unusual_before =
                each.address.wrapping_add(each.size) == found.start && each.name.is_none();
            let is_unusual_after = each.address == found.start.wrapping_add(found.size)
                && each.name.is_none_or(|name| name <= LAST_CODE);
            if is_unusual_before || is_unusual_after {
                return Err(Text::OddNeighbour);
            }
        }
        // Some compilers add the text's displacement to link-time addresses, of code and of constants alike.
        while got.start < got.end
            && let Some(word) = word_at(got.start)
        {
            if found.holds(word) {
                return Ok(found);
            }
            got.start = got.start.saturating_add(4);
        }
        Err(Text::NoConstantInGot)
    }
}

/// A section's place among [`SECTION_NAMES`]. Every start asks this of every section, so most names must fail fast.
pub(crate) fn number_of<P: Platform>(name: Str<P>) -> Option<u32> {
    let names = Str::constant(name.platform, Text::SectionNames);
    let initial = name.skip(u32::from(name.first_inline() != 0)).first_inline();
    (0..NAME_COUNT).find(|index| {
        let known = names.skip(index * NAME_STRIDE);
        known.skip(1).first_inline() == initial && known.equals(name)
    })
}
