//! C strings in the process's memory, read by aligned words because they may be in flash.

use crate::addr::Addr;
use crate::handles::Str;
use crate::memory::{Memory, ToWord, Word};
use crate::platform::Platform;
use crate::texts::Text;

impl<P: Copy> ToWord for Str<P> {
    fn to_word(self) -> u32 {
        self.address.get()
    }
}

impl<P: Platform> Word<P> for Str<P> {
    fn from_word(platform: P, word: u32) -> Self {
        Self::at(platform, word)
    }
}

impl<P: Platform> Str<P> {
    pub fn at(platform: P, address: u32) -> Self {
        Self { platform, address: P::non_null(address) }
    }

    pub(crate) fn new(platform: P, start: impl Into<Addr>) -> Self {
        Self::at(platform, start.into().get())
    }

    pub(crate) fn start(self) -> Addr {
        Addr::new(self.address())
    }

    fn word_at(self, address: u32) -> u32 {
        self.platform.read(Addr::new(address))
    }

    #[inline(never)] // The rewriter makes each address of a text several instructions.
    pub fn constant(platform: P, text: Text) -> Self {
        Self::at(platform, platform.texts() + text as u32)
    }

    pub fn address(self) -> u32 {
        self.address.get()
    }

    pub fn skip(self, count: u32) -> Self {
        Self::at(self.platform, self.address() + count)
    }

    /// The first byte, widened because byte arithmetic costs masks.
    #[inline(never)] // Larger than LLVM reckons, and called from everywhere.
    pub fn first(self) -> u32 {
        self.first_inline()
    }

    #[inline(always)] // For the loops over a string; others share `first`.
    pub(crate) fn first_inline(self) -> u32 {
        self.word_at(self.address() & !3).wrapping_shr(self.address() << 3) & 0xff
    }

    pub fn begins(self, byte: u8) -> bool {
        self.first() == byte.into()
    }

    pub fn is_empty(self) -> bool {
        self.first() == 0
    }

    pub fn len(self) -> u32 {
        self.until(0)
    }

    /// The number of bytes before the first `stop`, or before the end.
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

    pub fn after(self, prefix: Text) -> Option<Self> {
        self.after_str(Self::constant(self.platform, prefix))
    }

    pub fn equals(self, other: Self) -> bool {
        self.address == other.address || self.after_str(other).is_some_and(Self::is_empty)
    }

    pub fn is(self, text: Text) -> bool {
        self.equals(Self::constant(self.platform, text))
    }

    /// The length of the item that starts here, in a list separated by colons, commas, `=` or white space.
    pub fn item_length(self) -> u32 {
        let mut length = 0;
        while !matches!(self.skip(length).first() as u8, 0..=b' ' | b':' | b',' | b'=') {
            length += 1;
        }
        length
    }

    /// Which of the space-separated `words` the item that starts here is; past the last if it is none.
    pub fn item_index(self, words: Text) -> u32 {
        self.word_index(self.item_length(), words).unwrap_or(u32::BITS - 1)
    }

    /// Which of the space-separated `words` the next `length` bytes are.
    pub(crate) fn word_index(self, length: u32, words: Text) -> Option<u32> {
        let (mut index, mut word) = (0, Self::constant(self.platform, words));
        while !word.is_empty() {
            let word_length = word.until(b' '.into());
            if word_length == length && (0..length).all(|at| word.skip(at).first() == self.skip(at).first()) {
                return Some(index);
            }
            (word, index) = (word.skip(word_length + 1), index + 1);
        }
        None
    }

    /// What follows the last slash.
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

    pub fn has_slash(self) -> bool {
        self.base_name().address != self.address
    }

    /// 0 if the first `size` bytes are the same. Both strings must have room for them; `size` is not 0.
    pub(crate) fn difference(self, other: Self, size: u32) -> u32 {
        self.platform.difference(self.address(), other.address(), size)
    }

    /// The next four bytes as a word, at any alignment.
    pub(crate) fn four_bytes(self) -> u32 {
        let low = self.word_at(self.address() & !3);
        let high = self.word_at((self.address() + 3) & !3);
        ((u64::from(high) << 32 | u64::from(low)) >> (self.address() << 3 & 31)) as u32
    }
}
