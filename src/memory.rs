//! The one way to raw memory.
//!
//! Contract: nothing here can check an address, and on a board a wrong one may belong to the kernel. So a store takes
//! only a [`Ram`], and `Ram::vouch` makes one from a number in these places alone:
//!
//! | Who vouches | For |
//! |---|---|
//! | `support` | Pages that the heap has mapped, and words of a record that were stored as `Ram` |
//! | `elf/segment.rs` | A range that lies in a writable segment |
//! | `arch/xtensa` | The data-bus side of a mapping that the kernel made, and the thread pointer |
//! | `api`, `start/mod.rs` | What the kernel or a C caller handed over |
//!
//! Whoever adds to a `Ram` keeps within the size that it came with. An [`Addr`] is read only after the same care.
//! The test `layers` holds the source to this table, and the simulator checks every access as it is made.

use xtensa_fdpic_abi::structure::Words;

use crate::addr::{Addr, FileOffset, FuncPtr, LinkAddr, NonNull, Ram};
use crate::platform::Platform;

/// A value that fits in a word.
pub trait ToWord: Copy {
    fn to_word(self) -> u32;
}

/// A value that is stored as one word.
pub trait Word<P>: ToWord {
    fn from_word(platform: P, word: u32) -> Self;
}

/// Implements both, from a way to the word and a way back.
macro_rules! plain_words {
    ($($kind:ty: $to:expr, $from:expr;)*) => { $(
        impl $crate::memory::ToWord for $kind {
            fn to_word(self) -> u32 {
                $to(self)
            }
        }

        impl<P> $crate::memory::Word<P> for $kind {
            fn from_word(_: P, word: u32) -> Self {
                $from(word)
            }
        }
    )* };
}
pub(crate) use plain_words;

plain_words! {
    u32: core::convert::identity, core::convert::identity;
    bool: u32::from, |word| word != 0;
    FileOffset: FileOffset::get, FileOffset::new;
    LinkAddr: LinkAddr::get, LinkAddr::new;
    Addr: Addr::get, Addr::new;
    Ram: Ram::get, Ram::vouch;
    FuncPtr: FuncPtr::get, FuncPtr::new;
}

/// `None` is the null pointer.
impl<T: ToWord> ToWord for Option<T> {
    fn to_word(self) -> u32 {
        self.map_or(0, T::to_word)
    }
}

impl<P, T: Word<P>> Word<P> for Option<T> {
    fn from_word(platform: P, word: u32) -> Self {
        if word == 0 { None } else { Some(T::from_word(platform, word)) }
    }
}

/// [`Platform`]'s accesses, with types. Words are aligned.
pub trait Memory: Platform {
    /// Reads a word that may be in flash.
    fn read(self, at: impl Into<Addr>) -> u32 {
        self.load_whole(at.into().get())
    }

    /// Reads a word of RAM, which the compiler may narrow or reuse.
    fn get(self, at: Ram) -> u32 {
        self.load(at.get())
    }

    fn put(self, at: Ram, value: impl ToWord) {
        self.store(at.get(), value.to_word());
    }

    fn put_byte(self, at: Ram, value: u8) {
        self.store_byte(at.get(), value);
    }

    /// The ranges do not overlap.
    fn put_copy(self, to: Ram, from: impl Into<Addr>, size: u32) {
        self.copy(to.get(), from.into().get(), size);
    }

    fn put_zeros(self, at: Ram, size: u32) {
        self.clear(at.get(), size);
    }

    /// Stores `new` if the word is `old`, as a full barrier. Returns what was there.
    fn exchange(self, at: Ram, old: u32, new: u32) -> u32 {
        self.compare_exchange(at.get(), old, new)
    }

    /// For an address that is known to be in use.
    fn known<T: ToWord>(address: T) -> NonNull<T> {
        NonNull::of(Self::non_null(address.to_word()))
    }
}

impl<P: Platform> Memory for P {}

/// For a structure that may be in flash.
#[derive(Clone, Copy)]
pub struct Anywhere<P>(pub P);

impl<P: Platform> Words for Anywhere<P> {
    fn word(self, at: Addr) -> u32 {
        self.0.read(at)
    }
}

/// For a structure in RAM.
#[derive(Clone, Copy)]
pub struct InRam<P>(pub P);

impl<P: Platform> Words for InRam<P> {
    fn word(self, at: Addr) -> u32 {
        self.0.load(at.get())
    }
}
