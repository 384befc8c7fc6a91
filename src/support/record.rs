//! Structures in the process's memory.
//!
//! The linker's state is read by C code and by debuggers, and is changed by constructors that call back into
//! it. So it is not made of Rust values: a record is a copyable handle whose fields are words of memory.

use core::marker::PhantomData;

use crate::Platform;

/// A value that is stored as one word.
pub trait Word<P>: Copy {
    fn from_word(platform: P, word: u32) -> Self;
    fn to_word(self) -> u32;
}

impl<P> Word<P> for u32 {
    #[inline(always)]
    fn from_word(_: P, word: u32) -> Self {
        word
    }

    #[inline(always)]
    fn to_word(self) -> u32 {
        self
    }
}

impl<P> Word<P> for bool {
    #[inline(always)]
    fn from_word(_: P, word: u32) -> Self {
        word != 0
    }

    #[inline(always)]
    fn to_word(self) -> u32 {
        self.into()
    }
}

/// `None` is the null pointer.
impl<P, T: Word<P>> Word<P> for Option<T> {
    #[inline(always)]
    fn from_word(platform: P, word: u32) -> Self {
        if word == 0 { None } else { Some(T::from_word(platform, word)) }
    }

    #[inline(always)]
    fn to_word(self) -> u32 {
        self.map_or(0, T::to_word)
    }
}

/// One typed word of memory.
#[derive(Clone, Copy)]
pub struct Cell<P, T> {
    platform: P,
    pub address: u32,
    content: PhantomData<T>,
}

impl<P: Platform, T: Word<P>> Cell<P, T> {
    #[inline(always)]
    pub fn at(platform: P, address: u32) -> Self {
        Self { platform, address, content: PhantomData }
    }

    #[inline(always)]
    pub fn get(self) -> T {
        T::from_word(self.platform, self.platform.load(self.address))
    }

    #[inline(always)]
    pub fn set(self, value: T) {
        self.platform.store(self.address, value.to_word());
    }
}

impl<P: Platform, T: Word<P>> Cell<P, Option<T>> {
    /// Takes `item` out of the list that starts here. Returns whether it was in it.
    #[inline(always)]
    pub fn unlink(mut self, item: T, next: impl Fn(T) -> Self) -> bool {
        while let Some(current) = self.get() {
            if current.to_word() == item.to_word() {
                self.set(next(current).get());
                return true;
            }
            self = next(current);
        }
        false
    }
}

/// A run of typed words, which iterates over their values.
#[derive(Clone, Copy)]
pub struct Array<P, T> {
    next: Cell<P, T>,
    end: u32,
}

impl<P: Platform, T: Word<P>> Array<P, T> {
    #[inline(always)]
    pub fn at(platform: P, address: u32, count: u32) -> Self {
        Self { next: Cell::at(platform, address), end: address + count * 4 }
    }

    #[inline(always)]
    pub fn cell(self, index: u32) -> Cell<P, T> {
        Cell::at(self.next.platform, self.next.address + index * 4)
    }
}

impl<P: Platform, T: Word<P>> Iterator for Array<P, T> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        if self.next.address == self.end {
            return None;
        }
        let value = self.next.get();
        self.next.address += 4;
        Some(value)
    }
}

/// Walks a linked list. Each link is read when it is needed, so the list may grow meanwhile.
#[inline(always)]
pub fn chain<P: Platform, T: Word<P>>(
    mut link: Cell<P, Option<T>>,
    next: impl Fn(T) -> Cell<P, Option<T>>,
) -> impl Iterator<Item = T> {
    core::iter::from_fn(
        #[inline(always)]
        move || {
            let item = link.get()?;
            link = next(item);
            Some(item)
        },
    )
}

/// Declares a record `Name<P>` and its `NameLayout`.
///
/// A field `x` gets `x()`, `set_x()` and `x_cell()`. An area `y[bytes]` gets `y()`, its address.
macro_rules! record {
    (
        $(#[$meta:meta])*
        pub struct $name:ident { $($(#[$field_meta:meta])* $visible:vis $field:ident: $kind:ty,)* }
        $(areas { $($(#[$area_meta:meta])* $area:ident[$bytes:expr],)* })?
    ) => { pastey::paste! {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        pub struct $name<P> {
            pub platform: P,
            address: core::num::NonZeroU32,
        }

        #[repr(C)]
        #[allow(dead_code)]
        pub(crate) struct [<$name Layout>] {
            $(pub $field: u32,)*
            $($(pub $area: [u32; $bytes as usize / 4],)*)?
        }

        #[allow(dead_code)]
        impl<P: $crate::Platform> $name<P> {
            pub const SIZE: u32 = size_of::<[<$name Layout>]>() as u32;

            #[inline(always)]
            pub fn at(platform: P, address: u32) -> Self {
                Self { platform, address: P::non_null(address) }
            }

            #[inline(always)]
            pub fn address(self) -> u32 {
                self.address.get()
            }

            $(
                #[inline(always)]
                pub(crate) fn [<$field _cell>](self) -> $crate::support::Cell<P, $kind> {
                    let offset = const { memoffset::offset_of!([<$name Layout>], $field) as u32 };
                    $crate::support::Cell::at(self.platform, self.address() + offset)
                }

                $(#[$field_meta])*
                #[inline(always)]
                $visible fn $field(self) -> $kind {
                    self.[<$field _cell>]().get()
                }

                #[inline(always)]
                pub(crate) fn [<set_ $field>](self, value: $kind) {
                    self.[<$field _cell>]().set(value);
                }
            )*

            $($(
                $(#[$area_meta])*
                #[inline(always)]
                pub(crate) fn $area(self) -> u32 {
                    self.address() + const { memoffset::offset_of!([<$name Layout>], $area) as u32 }
                }
            )*)?
        }

        impl<P> PartialEq for $name<P> {
            #[inline(always)]
            fn eq(&self, other: &Self) -> bool {
                self.address == other.address
            }
        }

        impl<P: $crate::Platform> $crate::support::Word<P> for $name<P> {
            #[inline(always)]
            fn from_word(platform: P, word: u32) -> Self {
                Self::at(platform, word)
            }

            #[inline(always)]
            fn to_word(self) -> u32 {
                self.address()
            }
        }
    }};
}

/// Lets a `bitflags` type be a field of a record.
macro_rules! flags_word {
    ($name:ident) => {
        impl<P> $crate::support::Word<P> for $name {
            #[inline(always)]
            fn from_word(_: P, word: u32) -> Self {
                Self::from_bits_retain(word)
            }

            #[inline(always)]
            fn to_word(self) -> u32 {
                self.bits()
            }
        }
    };
}

pub(crate) use {flags_word, record};
