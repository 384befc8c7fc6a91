//! Structures in the process's memory.
//!
//! The linker's state is read by C code and by debuggers, and is changed by constructors that call back into
//! it. So it is not made of Rust values: a record is a copyable handle whose fields are words of memory.

use core::marker::PhantomData;

use crate::addr::Ram;
use crate::handles::{Linker, Object};
use crate::memory::{Memory, Word};
use crate::platform::Platform;

/// One typed word of memory.
#[derive(Clone, Copy)]
pub struct Cell<P, T> {
    platform: P,
    pub place: Ram,
    content: PhantomData<T>,
}

impl<P: Platform, T: Word<P>> Cell<P, T> {
    pub fn at(platform: P, place: Ram) -> Self {
        Self { platform, place, content: PhantomData }
    }

    pub fn get(self) -> T {
        T::from_word(self.platform, self.platform.get(self.place))
    }

    pub fn set(self, value: T) {
        self.platform.put(self.place, value);
    }
}

impl<P: Platform, T: Word<P>> Cell<P, Option<T>> {
    /// Takes `item` out of the list that starts here. Returns whether it was in it.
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
    end: Ram,
}

impl<P: Platform, T: Word<P>> Array<P, T> {
    pub fn at(platform: P, place: Ram, count: u32) -> Self {
        Self { next: Cell::at(platform, place), end: place + count * 4 }
    }

    pub fn cell(self, index: u32) -> Cell<P, T> {
        Cell::at(self.next.platform, self.next.place + index * 4)
    }
}

impl<P: Platform, T: Word<P>> Iterator for Array<P, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        if self.next.place == self.end {
            return None;
        }
        let value = self.next.get();
        self.next.place += 4;
        Some(value)
    }
}

/// Walks a linked list. Each link is read when it is needed, so the list may grow meanwhile.
pub fn chain<P: Platform, T: Word<P>>(
    mut link: Cell<P, Option<T>>,
    next: impl Fn(T) -> Cell<P, Option<T>>,
) -> impl Iterator<Item = T> {
    core::iter::from_fn(move || {
        let item = link.get()?;
        link = next(item);
        Some(item)
    })
}

/// Makes a struct of `platform` and `address` a handle: a pointer that can be compared and stored.
macro_rules! handle {
    ($name:ident) => {
        #[allow(dead_code)]
        impl<P: $crate::platform::Platform> $name<P> {
            pub(crate) fn new(platform: P, place: $crate::addr::Ram) -> Self {
                Self { platform, address: P::non_null(place.get()) }
            }

            pub(crate) fn place(self) -> $crate::addr::Ram {
                $crate::addr::Ram::vouch(self.address.get())
            }
        }

        impl<P> PartialEq for $name<P> {
            fn eq(&self, other: &Self) -> bool {
                self.address == other.address
            }
        }

        impl<P: Copy> $crate::memory::ToWord for $name<P> {
            fn to_word(self) -> u32 {
                self.address.get()
            }
        }

        impl<P: $crate::platform::Platform> $crate::memory::Word<P> for $name<P> {
            fn from_word(platform: P, word: u32) -> Self {
                Self { platform, address: P::non_null(word) }
            }
        }
    };
}

handle!(Linker);
handle!(Object);

/// Declares the fields in one area of `layout.rs`, or with a number, those that start at that offset.
///
/// A field `x` gets `x()`, as visible as it says. Only the declaring folder gets `set_x()` and `x_cell()`.
macro_rules! fields {
    ($name:ident in $($area:ident)::+ { $($(#[$meta:meta])* $visible:vis $field:ident: $kind:ty,)* }) => {
        const _: () = assert!([$(stringify!($field)),*].len() as u32 * 4 == $crate::layout::$($area)::+.size);
        $crate::support::fields!($name at $crate::layout::$($area)::+.offset => { $($(#[$meta])* $visible $field: $kind,)* });
    };
    ($name:ident at $start:expr => { $($(#[$meta:meta])* $visible:vis $field:ident: $kind:ty,)* }) => {
        const _: () = { pastey::paste! {
            #[allow(non_camel_case_types)]
            enum FieldNumber { $($field,)* }

            #[allow(dead_code)]
            impl<P: $crate::platform::Platform> $name<P> { $(
                pub(super) fn [<$field _cell>](self) -> $crate::support::Cell<P, $kind> {
                    $crate::support::Cell::at(self.platform, self.place() + $start + FieldNumber::$field as u32 * 4)
                }

                $(#[$meta])*
                $visible fn $field(self) -> $kind {
                    self.[<$field _cell>]().get()
                }

                pub(super) fn [<set_ $field>](self, value: $kind) {
                    self.[<$field _cell>]().set(value);
                }
            )* }
        }};
    };
}

/// Declares a record that has a block to itself.
macro_rules! record {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* $visible:vis $field:ident: $kind:ty,)* }) => {
        $crate::support::record!($(#[$meta])* pub struct $name[[$(stringify!($field)),*].len() as u32 * 4];);
        $crate::support::fields!($name at 0 => { $($(#[$field_meta])* $visible $field: $kind,)* });
    };
    ($(#[$meta:meta])* pub struct $name:ident[$size:expr];) => {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        pub struct $name<P> {
            pub platform: P,
            address: core::num::NonZeroU32,
        }

        #[allow(dead_code)]
        impl<P> $name<P> {
            pub const SIZE: u32 = $size;
        }

        $crate::support::handle!($name);
    };
}

/// Declares one module's record within a shared block. It costs nothing: it is the block's handle under another type.
macro_rules! part {
    ($(#[$meta:meta])* pub struct $name:ident($block:ident: $kind:ident);) => {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        pub struct $name<P> {
            pub platform: P,
            pub $block: $kind<P>,
        }

        impl<P: $crate::platform::Platform> $name<P> {
            pub fn of($block: $kind<P>) -> Self {
                Self { platform: $block.platform, $block }
            }

            #[allow(dead_code)]
            fn place(self) -> $crate::addr::Ram {
                self.$block.place()
            }
        }
    };
}

/// Lets a `bitflags` type be a field of a record.
macro_rules! flags_word {
    ($name:ident) => {
        $crate::memory::plain_words! { $name: |flags: $name| flags.bits(), $name::from_bits_retain; }
    };
}

pub(crate) use {fields, flags_word, handle, part, record};
