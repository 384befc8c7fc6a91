//! C strings in the process's memory, read by aligned words because they may be in flash.

use core::num::NonZeroU32;

use super::Word;
use crate::{Platform, Text};

#[derive(Clone, Copy)]
pub struct Str<P> {
    pub platform: P,
    address: NonZeroU32,
}

impl<P: Platform> Word<P> for Str<P> {
    #[inline(always)]
    fn from_word(platform: P, word: u32) -> Self {
        Self::at(platform, word)
    }

    #[inline(always)]
    fn to_word(self) -> u32 {
        self.address()
    }
}

impl<P: Platform> Str<P> {
    #[inline(always)]
    pub fn at(platform: P, address: u32) -> Self {
        Self { platform, address: P::non_null(address) }
    }

    #[inline(never)]
    pub fn constant(platform: P, text: Text) -> Self {
        Self::at(platform, platform.texts() + text as u32)
    }

    #[inline(always)]
    pub fn address(self) -> u32 {
        self.address.get()
    }

    #[inline(always)]
    pub fn skip(self, count: u32) -> Self {
        Self::at(self.platform, self.address() + count)
    }

    /// The first byte, widened because byte arithmetic costs masks.
    #[inline(never)]
    pub fn first(self) -> u32 {
        self.first_inline()
    }

    #[inline(always)]
    pub(crate) fn first_inline(self) -> u32 {
        self.platform.load_whole(self.address() & !3).wrapping_shr(self.address() << 3) & 0xff
    }

    #[inline(always)]
    pub fn begins(self, byte: u8) -> bool {
        self.first() == byte.into()
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.first() == 0
    }

    #[inline(always)]
    pub fn len(self) -> u32 {
        self.until(0)
    }

    /// The number of bytes before the first `stop`, or before the end.
    #[inline(never)]
    pub fn until(self, stop: u32) -> u32 {
        let mut rest = self;
        loop {
            let byte = rest.first_inline();
            if byte == 0 || byte == stop {
                return rest.address() - self.address();
            }
            rest = rest.skip(1);
        }
    }

    /// What follows `prefix`, if this string begins with it.
    #[inline(never)]
    pub fn after_str(mut self, mut prefix: Self) -> Option<Self> {
        loop {
            let wanted = prefix.first_inline();
            if wanted == 0 {
                return Some(self);
            }
            if self.first_inline() != wanted {
                return None;
            }
            (self, prefix) = (self.skip(1), prefix.skip(1));
        }
    }

    #[inline(never)]
    pub fn after(self, prefix: Text) -> Option<Self> {
        self.after_str(Self::constant(self.platform, prefix))
    }

    #[inline(never)]
    pub fn equals(self, other: Self) -> bool {
        self.address == other.address || self.after_str(other).is_some_and(Self::is_empty)
    }

    #[inline(never)]
    pub fn is(self, text: Text) -> bool {
        self.equals(Self::constant(self.platform, text))
    }

    /// The length of the item that starts here, in a list separated by colons, commas, `=` or white space.
    #[inline(never)]
    pub fn item_length(self) -> u32 {
        let mut length = 0;
        while !matches!(self.skip(length).first() as u8, 0..=b' ' | b':' | b',' | b'=') {
            length += 1;
        }
        length
    }

    /// Which of the space-separated `words` the item that starts here is; past the last if it is none.
    #[inline(never)]
    pub fn item_index(self, words: Text) -> u32 {
        let (length, mut word) = (self.item_length(), Self::constant(self.platform, words));
        let mut index = 0;
        while !word.is_empty() {
            let word_length = word.until(b' '.into());
            if word_length == length && (0..length).all(|at| word.skip(at).first() == self.skip(at).first()) {
                break;
            }
            (word, index) = (word.skip(word_length + 1), index + 1);
        }
        index
    }

    /// What follows the last slash.
    #[inline(never)]
    pub fn base_name(mut self) -> Self {
        let mut base = self;
        loop {
            let byte = self.first_inline();
            self = self.skip(1);
            if byte == 0 {
                return base;
            } else if byte == b'/'.into() {
                base = self;
            }
        }
    }

    #[inline(always)]
    pub fn has_slash(self) -> bool {
        self.base_name().address != self.address
    }

    /// Compares the first `size` bytes, which both strings must have room for.
    #[inline(never)]
    pub(crate) fn same_bytes(self, other: Self, size: u32) -> bool {
        if size < 4 {
            return self.equals(other);
        }
        // From the end, where names with a common prefix differ. The last step overlaps the one before.
        let mut offset = size;
        while offset > 4 {
            offset -= 4;
            if self.skip(offset).four_bytes() != other.skip(offset).four_bytes() {
                return false;
            }
        }
        self.four_bytes() == other.four_bytes()
    }

    /// The next four bytes as a word, at any alignment.
    #[inline(always)]
    pub(crate) fn four_bytes(self) -> u32 {
        let low = self.platform.load_whole(self.address() & !3);
        let high = self.platform.load_whole((self.address() + 3) & !3);
        let shift = self.address() << 3;
        low.wrapping_shr(shift) | high.wrapping_shl(shift.wrapping_neg())
    }
}
