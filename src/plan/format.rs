//! How plans are stored. All is words, and an offset counts from the start of the loader's text.
//!
//! The text ends with blocks, then an [`Entry`] for each program, then the [`Trailer`]. A block starts with a
//! [`Heading`], and is an [`Outline`] with its steps, a [`Record`], or a list of paths.

use xtensa_fdpic_abi::structure::Words;

use crate::addr::{Addr, LinkAddr};

pub const MAGIC: u32 = u32::from_le_bytes(*b"plan");
/// As the text's last word, its zero bytes also end any list of paths.
pub const VERSION: u32 = 1;

/// Objects have numbers: the loader, the program, and then the libraries in load order.
pub const LOADER: u32 = 1;
pub const PROGRAM: u32 = 2;
/// In place of a number: nothing has the name.
pub const ABSENT: u32 = 0xff;

/// In place of a step's paths: search in the ordinary way.
pub const SEARCH: u32 = 0;
/// In place of a step's paths: a loaded object has the name.
pub const LOADED: u32 = 1;

/// What a relocation's symbol means: the index of a symbol, above the number of its object or [`ABSENT`], above a
/// [`Shortcut`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Answer(pub u32);

/// All that a relocation with no addend has to store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Shortcut(u32);

impl Shortcut {
    pub const NONE: Self = Self(0);
    /// The function's code and its GOT.
    pub const CALL: Self = Self(1);
    pub const ADDRESS: Self = Self(2);
    /// For a weak symbol that nothing defines.
    pub const NULL: Self = Self(3);
}

impl Answer {
    /// Leaves it to a lookup.
    pub const NONE: Self = Self(0);

    pub fn new(shortcut: Shortcut, number: u32, index: u32) -> Option<Self> {
        Some(Self(index.checked_mul(1 << 10)? | number << 2 | shortcut.0))
    }

    pub fn shortcut(self) -> Shortcut {
        Shortcut(self.0 & 3)
    }

    pub fn number(self) -> u32 {
        self.0 >> 2 & 0xff
    }

    pub fn index(self) -> u32 {
        self.0 >> 10
    }
}

xtensa_fdpic_abi::structures! {
    pub struct Trailer {
        entry_count: u32,
        magic: u32,
        version: u32,
    }

    pub struct Entry {
        /// Of the program's first segment. It only says which plans are worth a look.
        text_size: u32,
        outline: u32,
    }

    pub struct Heading {
        /// The [`sum`] of all the block's later words.
        sum: u32,
        /// In bytes, with the heading.
        size: u32,
    }

    /// A [`Step`] follows for each library that each object names.
    pub struct Outline {
        sum: u32,
        size: u32,
        object_count: u32,
        /// The program's.
        record: u32,
    }

    pub struct Step {
        /// Of the object that the name leads to.
        number: u32,
        /// That of the file name to which the object then answers, or 0.
        name_hash: u32,
        /// A block of strings that ends with an empty one: the paths that a search would try, up to the one that it
        /// would find. Or [`SEARCH`], or [`LOADED`].
        paths: u32,
        /// The object's, if this step loads it; else 0.
        record: u32,
    }

    /// What is planned for one file. An [`Answer`] follows for each of `count` relocations, and then its ranges.
    pub struct Record {
        sum: u32,
        size: u32,
        /// The [`sum`] of the ranges, each going on from the one before.
        ranges_sum: u32,
        /// Not 0 if its calls have answers, so that deferring them would gain nothing.
        binds_calls: u32,
        /// In bytes from DT_RELA.
        first: u32,
        count: u32,
    }

    /// Words of a file that the plan relies on.
    pub struct Range {
        start: LinkAddr,
        size: u32,
    }
}

/// What a [`sum`] starts from, so that that of blank flash is not blank.
pub const SEED: u32 = MAGIC;

/// Adds the words that hold `size` bytes from a word on to a checksum. Any one changed word changes it.
#[inline(never)] // The loop is long.
pub fn sum(memory: impl Words, mut at: Addr, size: u32, mut sum: u32) -> u32 {
    const FACTOR: u32 = 0x9e37_79b1;
    // A product only carries upwards, so the top bits are brought round now and then.
    macro_rules! add {
        ($($offset:literal)*) => {
            $(sum = sum.wrapping_mul(FACTOR).wrapping_add(memory.word(at + $offset));)*
            sum ^= sum >> 15;
        };
    }
    let (blocks_end, end) = (at + (size & !63), (at + size).align_up(4));
    while at != blocks_end {
        add!(0 4 8 12 16 20 24 28 32 36 40 44 48 52 56 60);
        at += 64;
    }
    while at != end {
        add!(0);
        at += 4;
    }
    sum
}
