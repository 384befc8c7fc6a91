//! One type for each kind of address. FDPIC has no load bias, so only a segment can turn one kind into another.
//!
//! Adding a size gives the same kind, and two of a kind differ by a size. All arithmetic wraps, since files choose
//! the numbers.

use core::marker::PhantomData;
use core::num::NonZeroU32;
use core::ops::{Add, AddAssign, Sub};

pub const PAGE: u32 = 4096;

macro_rules! addresses {
    ($($(#[$meta:meta])* $name:ident::$from:ident,)*) => { $(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(u32);

        impl $name {
            pub const NULL: Self = Self(0);

            #[inline]
            pub const fn $from(word: u32) -> Self {
                Self(word)
            }

            #[inline]
            pub const fn get(self) -> u32 {
                self.0
            }

            #[inline]
            pub fn is_null(self) -> bool {
                self.0 == 0
            }

            #[inline]
            pub fn non_null(self) -> Option<NonNull<Self>> {
                NonZeroU32::new(self.0).map(|word| NonNull(word, PhantomData))
            }

            /// Each `alignment` here is a power of two.
            #[inline]
            pub fn is_aligned(self, alignment: u32) -> bool {
                self.0 & (alignment - 1) == 0
            }

            #[inline]
            pub fn align_down(self, alignment: u32) -> Self {
                Self(self.0 & !(alignment - 1))
            }

            #[inline]
            pub fn align_up(self, alignment: u32) -> Self {
                (self + (alignment - 1)).align_down(alignment)
            }

            #[inline]
            pub fn in_page(self) -> u32 {
                self.0 % PAGE
            }

            #[inline]
            pub fn is_within(self, start: Self, size: u32) -> bool {
                self - start < size
            }
        }

        impl NonNull<$name> {
            #[inline]
            pub fn get(self) -> $name {
                $name(self.0.get())
            }
        }

        impl Add<u32> for $name {
            type Output = Self;

            #[inline]
            fn add(self, size: u32) -> Self {
                Self(self.0.wrapping_add(size))
            }
        }

        impl AddAssign<u32> for $name {
            #[inline]
            fn add_assign(&mut self, size: u32) {
                *self = *self + size;
            }
        }

        impl Sub<u32> for $name {
            type Output = Self;

            #[inline]
            fn sub(self, size: u32) -> Self {
                Self(self.0.wrapping_sub(size))
            }
        }

        impl Sub for $name {
            type Output = u32;

            #[inline]
            fn sub(self, start: Self) -> u32 {
                self.0.wrapping_sub(start.0)
            }
        }
    )* };
}

addresses! {
    /// A place in a file.
    FileOffset::new,
    /// An address as a file states it. Nothing is there at run time.
    LinkAddr::new,
    /// A run-time address on either bus. It may be flash, so it is only read, and by whole words.
    Addr::new,
    /// A run-time address on the data bus that may be written. The core's `memory.rs` says who may vouch for one.
    Ram::vouch,
    /// What C calls a function pointer: the address of a descriptor, never of code.
    FuncPtr::new,
}

impl From<Ram> for Addr {
    #[inline]
    fn from(place: Ram) -> Self {
        Self(place.0)
    }
}

/// An address that is not null, so that an `Option` or a `Result` of it fits in a register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NonNull<T>(NonZeroU32, PhantomData<T>);

impl<T> NonNull<T> {
    #[inline]
    pub fn of(word: NonZeroU32) -> Self {
        Self(word, PhantomData)
    }

    #[inline]
    pub fn word(self) -> NonZeroU32 {
        self.0
    }
}
